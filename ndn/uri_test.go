package ndn

import (
	"encoding/hex"
	"math/rand/v2"
	"strings"
	"testing"
)

func unhex(tb testing.TB, text string) []byte {
	tb.Helper()
	b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		tb.Fatal(err)
	}
	return b
}

func TestParseName(t *testing.T) {
	digest := strings.Repeat("ab", 32)
	for _, c := range []struct{ uri, wire, canonical string }{
		{"/", "", "/"},
		{"ndn:/a/b/", "080161 080162", "/a/b"},
		{"ndn://host/a", "080161", "/a"},
		{"/8=a", "080161", "/a"},
		{"/.../..../.a", "0800 08012e 08022e61", "/.../..../.a"},
		{"/a b%2f%3d+\x1bé", "0809 612062 2f3d2b1b c3a9", "/a%20b%2F%3D%2B%1B%C3%A9"},
		{"/32=metadata", "2008 6d65746164617461", "/32=metadata"},
		{"/v=256/seg=0", "36020100 320100", "/v=256/seg=0"},
		{"/50=%00%01", "32020001", "/50=%00%01"},
		{"/65535=...", "fdffff00", "/65535=..."},
		{"/sha256digest=" + strings.ToUpper(digest), "0120" + digest, "/sha256digest=" + digest},
	} {
		name, err := ParseName(c.uri)
		if err != nil || !name.Equal(unhex(t, c.wire)) || name.String() != c.canonical {
			t.Errorf("%q gives %x, %v, %v; want %s, %s", c.uri, []byte(name), name, err, c.wire, c.canonical)
		}
	}
	for _, uri := range []string{
		"", "a", "//", "/a//b", "/.", "/..", "/%", "/%zz", "/=a", "/0=a", "/08=a", "/65536=a", "/x=a",
		"/seg=", "/seg=-1", "/1=short", "/sha256digest=ab",
	} {
		if name, err := ParseName(uri); err == nil {
			t.Errorf("%q was read as %v", uri, name)
		}
	}
}

func TestURIRoundTrip(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for range 20000 {
		var name Name
		for range random.IntN(4) {
			value := make([]byte, random.IntN(5))
			for i := range value {
				value[i] = []byte{0, '.', '=', byte(random.Uint32())}[random.IntN(4)]
			}
			name = name.Append([]ComponentType{Generic, 32, Segment, version, 300}[random.IntN(5)], value)
		}
		uri := name.String()
		back, err := ParseName(uri)
		if err != nil || !back.Equal(name) || strings.ContainsFunc(uri, func(r rune) bool { return r <= ' ' || r > '~' }) {
			t.Fatalf("%x became %q, then %x, %v", []byte(name), uri, []byte(back), err)
		}
	}
	if got := (Name{8, 1, 'a', 8, 9, 0x1b}).String(); got != "/a/<malformed>" {
		t.Errorf("a damaged name shows as %q", got)
	}
}

func TestPrefixAndAppend(t *testing.T) {
	base := append(make(Name, 0, 64), MustParseName("/a")...)
	b, c := base.Append(Generic, []byte("b")), base.AppendNumber(Segment, 7)
	if b.String() != "/a/b" || c.String() != "/a/seg=7" {
		t.Errorf("siblings are %v and %v", b, c)
	}
	if !b.HasPrefix(base) || !b.HasPrefix(nil) || base.HasPrefix(b) || MustParseName("/ab").HasPrefix(base) {
		t.Error("prefixes do not follow component boundaries")
	}
	var types []ComponentType
	for typ := range c.Components() {
		types = append(types, typ)
	}
	if len(types) != 2 || types[1] != Segment {
		t.Errorf("components of %v are %v", c, types)
	}
}
