package ndn

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strconv"
	"strings"
)

// aliases spell the component types that have a form of their own in a URI.
var aliases = map[ComponentType]string{
	ImplicitDigest:   "sha256digest",
	ParametersDigest: "params-sha256",
	Segment:          "seg",
	byteOffset:       "off",
	version:          "v",
	timestamp:        "t",
	sequenceNumber:   "seq",
}

// ParseName reads an NDN URI such as /video/32=metadata/v=3/%00%FF. The ndn:
// scheme and a trailing slash are optional.
func ParseName(uri string) (Name, error) {
	path, scheme := strings.CutPrefix(uri, "ndn:")
	if authority, ok := strings.CutPrefix(path, "//"); ok && scheme {
		_, path, _ = strings.Cut(authority, "/")
		path = "/" + path
	}
	path, ok := strings.CutPrefix(path, "/")
	if !ok {
		return nil, fmt.Errorf("name %q must start with a slash", uri)
	}
	name := make(Name, 0, len(path)+8)
	for path != "" {
		var text string
		var err error
		text, path, _ = strings.Cut(path, "/")
		if name, err = appendParsed(name, text); err != nil {
			return nil, fmt.Errorf("name %q: component %q: %w", uri, text, err)
		}
	}
	return slices.Clip(name), nil
}

// MustParseName is ParseName for constants. It panics on an error.
func MustParseName(uri string) Name {
	name, err := ParseName(uri)
	if err != nil {
		panic(err)
	}
	return name
}

func appendParsed(name Name, text string) (Name, error) {
	typ := Generic
	if label, rest, typed := strings.Cut(text, "="); typed {
		for t, alias := range aliases {
			if label == alias {
				return appendAliased(name, t, rest)
			}
		}
		n, err := strconv.ParseUint(label, 10, 16)
		if err != nil || label[0] == '0' {
			return nil, fmt.Errorf("%q is not a type from 1 to 65535; write %%3D for a plain =", label)
		}
		typ, text = ComponentType(n), rest
	}
	value, err := url.PathUnescape(text)
	if err != nil {
		return nil, fmt.Errorf("%w; write %%25 for a plain %%", err)
	}
	if strings.Trim(value, ".") == "" {
		if len(value) < 3 {
			return nil, errors.New("an empty component is written as three periods")
		}
		value = value[3:]
	}
	if typ <= ParametersDigest && len(value) != sha256.Size {
		return nil, errors.New("a digest has 32 bytes")
	}
	return append(appendHeader(name, uint32(typ), len(value)), value...), nil
}

func appendAliased(name Name, typ ComponentType, text string) (Name, error) {
	if typ <= ParametersDigest {
		digest, err := hex.DecodeString(text)
		if err != nil || len(digest) != sha256.Size {
			return nil, errors.New("a digest has 64 hexadecimal digits")
		}
		return AppendComponent(name, typ, digest), nil
	}
	n, err := strconv.ParseUint(text, 10, 64)
	if err != nil {
		return nil, fmt.Errorf("%q is not an unsigned 64-bit number", text)
	}
	return appendInteger(name, uint32(typ), n), nil
}

// String returns the name's URI, which ParseName reads back to the same bytes.
// It is printable ASCII whatever the name holds; damage shows as <malformed>.
func (n Name) String() string {
	if len(n) == 0 {
		return "/"
	}
	var uri []byte
	for len(n) > 0 {
		typ, value, rest, err := readComponent(n)
		if err != nil {
			return string(uri) + "/<malformed>"
		}
		uri, n = appendURI(append(uri, '/'), typ, value), rest
	}
	return string(uri)
}

func appendURI(uri []byte, typ ComponentType, value []byte) []byte {
	if alias, ok := aliases[typ]; ok {
		if typ <= ParametersDigest {
			return fmt.Appendf(uri, "%s=%x", alias, value)
		}
		// A padded integer is another name than the shortest one.
		if v, err := ReadInteger(value); err == nil && len(appendInteger(nil, uint32(typ), v)) == 2+len(value) {
			return fmt.Appendf(uri, "%s=%d", alias, v)
		}
	}
	if typ != Generic {
		uri = fmt.Appendf(uri, "%d=", typ)
	}
	if len(bytes.Trim(value, ".")) == 0 {
		uri = append(uri, "..."...)
	}
	for _, c := range value {
		if 'a' <= c|0x20 && c|0x20 <= 'z' || '0' <= c && c <= '9' || strings.IndexByte("-._~", c) >= 0 {
			uri = append(uri, c)
		} else {
			uri = fmt.Appendf(uri, "%%%02X", c)
		}
	}
	return uri
}

// MarshalText writes the name as a URI.
func (n Name) MarshalText() ([]byte, error) { return []byte(n.String()), nil }

// UnmarshalText reads a URI.
func (n *Name) UnmarshalText(text []byte) (err error) {
	*n, err = ParseName(string(text))
	return err
}
