package ndn

import (
	"bytes"
	"errors"
	"reflect"
	"slices"
	"strings"
	"testing"
)

// FuzzCodec reads the same bytes as a run of packets, as a name and as a URI.
func FuzzCodec(f *testing.F) {
	for text := range soundPackets {
		f.Add(unhex(f, text))
	}
	for _, text := range malformedPackets {
		f.Add(unhex(f, text))
	}
	f.Add([]byte("ndn:/video/32=metadata/v=3/seg=0/.../%00%FF/"))
	whole := (&Data{Name: MustParseName("/a"), Content: []byte("content")}).AppendNullSigned(nil)
	fragments := (&Link{Sequence: Some[uint64](8), FragIndex: 1, FragCount: 2}).Append(nil, whole[9:])
	f.Add((&Link{Sequence: Some[uint64](7), FragCount: 2, PitToken: []byte{1}}).Append(fragments, whole[:9]))
	f.Fuzz(func(t *testing.T, wire []byte) {
		if uri := Name(wire).String(); strings.ContainsFunc(uri, func(r rune) bool { return r <= ' ' || r > '~' }) {
			t.Fatalf("%q is not printable ASCII", uri)
		}
		if name, err := ParseName(string(wire)); err == nil {
			checkURI(t, name)
		}
		var r Reassembler[int]
		for rest := wire; ; {
			var p Packet
			n, err := p.Decode(rest)
			if err != nil {
				if !errors.As(err, new(syntaxError)) {
					t.Fatalf("%v is not a syntaxError", err)
				}
				return
			}
			if _, err := new(Packet).Decode(rest[:n-1]); err == nil {
				t.Fatal("the packet decodes without its last byte")
			}
			checkEncoding(t, p)
			if p.Kind == KindFragment {
				if whole, _ := r.Add(0, &p); whole {
					checkEncoding(t, p)
				}
			}
			rest = rest[n:]
		}
	})
}

func checkURI(t *testing.T, name Name) {
	t.Helper()
	if again, err := ParseName(name.String()); err != nil || !bytes.Equal(again, name) {
		t.Fatalf("%x, written %v, became %x, %v", []byte(name), name, []byte(again), err)
	}
}

// checkEncoding checks that every field of p survives being written and read.
func checkEncoding(t *testing.T, p Packet) {
	t.Helper()
	checkURI(t, p.Name())
	switch p.Kind {
	case KindInterest, KindNack:
		p.Payload = p.Interest.Append(nil)
	case KindData:
		p.Payload = p.Data.Append(nil)
	default:
		p.Payload = slices.Clone(p.Payload)
	}
	var again Packet
	if _, err := again.Decode(p.Link.Append(nil, p.Payload)); err != nil || !reflect.DeepEqual(again, p) {
		t.Fatalf("%+v\nbecame %+v, %v", p, again, err)
	}
}
