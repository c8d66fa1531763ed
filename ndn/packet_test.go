package ndn

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"
)

// tlv spells an element of under 253 bytes in hex, apart from the encoders.
func tlv(typ string, values ...string) string {
	value := strings.ReplaceAll(strings.Join(values, ""), " ", "")
	return fmt.Sprintf("%s%02x%s", typ, len(value)/2, value)
}

const (
	nameA    = "0703080161"
	signed   = "16031b0100 1700"
	eight    = "0000000000000001"
	interest = "0505" + nameA
	data     = "060c" + nameA + signed
)

var soundPackets = map[string]Kind{
	interest: KindInterest,
	tlv("05", nameA, "2100 1200 1e01ff 0a0401020304 0c0101 220100 2400 2c00 2e00"): KindInterest,
	tlv("05", nameA, "2000 2000 fe0001000000"):                                     KindInterest,
	data:                      KindData,
	tlv("06", "0700", signed): KindData,
	tlv("06", nameA, tlv("14", "180100 190101 1a01ff 8000"), "1500", signed): KindData,
	"6400": KindIdle,
	tlv("64", "fd034408", eight, "fd034408", eight):            KindIdle,
	tlv("64", "fd032000", tlv("50", interest)):                 KindNack,
	tlv("64", "520100 530101 fd035000", tlv("50", data)):       KindData,
	tlv("64", "5108", eight, "520101 530102", tlv("50", "ff")): KindFragment,
}

var malformedPackets = map[string]string{
	"empty":                 "",
	"long type":             "fd000505" + nameA,
	"long length":           "05fd0005" + nameA,
	"huge length":           "05ffffffffffffffffff",
	"type 0":                tlv("05", nameA, "0000"),
	"8-byte type":           tlv("05", nameA, "ff000000010000000000"),
	"top level":             nameA,
	"LP order":              tlv("64", "620101 5108", eight),
	"LP repeat":             tlv("64", "620101 620101"),
	"LP unknown repeat":     tlv("64", "fd035000 fd035000"),
	"after Fragment":        tlv("64", tlv("50", interest), "fd035000"),
	"LP unknown low":        tlv("64", "5400"),
	"LP unknown odd":        tlv("64", "fd035100"),
	"LP unknown high":       tlv("64", "fd03c000"),
	"Sequence":              tlv("64", "510101"),
	"Ack":                   tlv("64", "fd03440101"),
	"TxSequence":            tlv("64", "fd03480101"),
	"FragCount size":        tlv("64", "5303000002"),
	"FragCount 0":           tlv("64", "530100"),
	"FragIndex alone":       tlv("64", "520101"),
	"CongestionMark":        tlv("64", "fd034000"),
	"empty token":           tlv("64", "6200"),
	"long token":            tlv("64", tlv("62", strings.Repeat("01", 33))),
	"ULC":                   tlv("64", "fd03ac0101"),
	"Nack of two":           tlv("64", tlv("fd0320", "fd03210101 fd03210101")),
	"empty CachePolicy":     tlv("64", "fd033400"),
	"Nack with Data":        tlv("64", "fd032000", tlv("50", data)),
	"empty Fragment":        tlv("64", "5000"),
	"two in a Fragment":     tlv("64", tlv("50", interest, interest)),
	"nested LpPacket":       tlv("64", tlv("50", "6400")),
	"Name second":           tlv("05", "2000", nameA),
	"Name twice":            tlv("05", nameA, nameA),
	"empty name":            tlv("05", "0700"),
	"component type":        tlv("05", tlv("07", "fe0001000800")),
	"component overrun":     tlv("05", "0702 0801 2100"),
	"digest":                tlv("05", tlv("07", "0201ff")),
	"Interest order":        tlv("05", nameA, "1200 2100"),
	"critical odd":          tlv("05", nameA, "2300"),
	"critical low":          tlv("05", nameA, "1000"),
	"CanBePrefix":           tlv("05", nameA, "210100"),
	"Nonce":                 tlv("05", nameA, "0a0101"),
	"Lifetime":              tlv("05", nameA, "0c00"),
	"HopLimit":              tlv("05", nameA, "22020001"),
	"MetaInfo order":        tlv("06", nameA, tlv("14", "190101 180100"), signed),
	"Content in MetaInfo":   tlv("06", nameA, tlv("14", "1500"), signed),
	"Freshness out of Meta": tlv("06", nameA, "190101", signed),
	"no SignatureValue":     tlv("06", nameA, "1600"),
	"no SignatureInfo":      tlv("06", nameA, "1700"),
}

func TestDecodeSound(t *testing.T) {
	for text, kind := range soundPackets {
		wire := unhex(t, text)
		var p Packet
		if n, err := p.Decode(append(wire, 0, 0, 0)); err != nil || n != len(wire) || p.Kind != kind {
			t.Errorf("%s with padding: %d bytes, %v, %v; want %v", text, n, p.Kind, err, kind)
		}
		for cut := range wire {
			if _, err := p.Decode(wire[:cut]); !errors.As(err, new(syntaxError)) {
				t.Errorf("%s cut at %d: %v", text, cut, err)
			}
		}
	}
}

func TestDecodeMalformed(t *testing.T) {
	for name, text := range malformedPackets {
		if _, err := new(Packet).Decode(unhex(t, text)); !errors.As(err, new(syntaxError)) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestEncodeKnownBytes(t *testing.T) {
	i := Interest{Name: MustParseName("/a"), MustBeFresh: true, Nonce: Some[uint32](0x01020304), Lifetime: Some(time.Second)}
	link := Link{PitToken: []byte{9}, ULC: Some[uint32](258)}
	want := tlv("64", "620109 fd03ac0400000102", tlv("50", tlv("05", nameA, "1200 0a0401020304 0c0203e8")))
	if got := link.Append(nil, i.Append(nil)); !bytes.Equal(got, unhex(t, want)) {
		t.Errorf("got %x, want %s", got, want)
	}
	portion := nameA + "1403190105 1501ff 16031b0100"
	want = tlv("06", portion, fmt.Sprintf("1720%x", sha256.Sum256(unhex(t, portion))))
	d := Data{Name: i.Name, Freshness: 5 * time.Millisecond, Content: []byte{0xff}}
	if got := d.Append([]byte{0}); !bytes.Equal(got[1:], unhex(t, want)) {
		t.Errorf("got %x, want %s", got[1:], want)
	}
}

func TestRoundTripOfEveryField(t *testing.T) {
	// Sizes on both sides of where each length grows.
	for _, base := range []int{0, 150, 65400} {
		for size := base; size < base+150; size++ {
			blob := bytes.Repeat([]byte{byte(size)}, size)
			link := Link{
				ULCType: 944, Sequence: Some[uint64](1), FragCount: 1, PitToken: []byte{2}, NoCache: true, CongestionMark: 3,
				Acks: Acks{}.Append(4).Append(5), TxSequence: Some[uint64](6), ULC: Some[uint32](0),
			}
			d := Packet{Kind: KindData, Link: link, Data: Data{
				Name: MustParseName("/a"), ContentType: 1 << 40, Freshness: time.Hour, FinalBlockID: []byte{7},
				Content: blob, SignatureInfo: []byte{8}, SignatureValue: []byte{9},
			}}
			d.Payload = d.Data.Append(nil)
			link.Nack = Some(NackNoRoute)
			n := Packet{Kind: KindNack, Link: link, Interest: Interest{
				Name: Name{}.Append(Generic, blob), CanBePrefix: true, MustBeFresh: true, ForwardingHint: []byte{1},
				Nonce: Some[uint32](0), Lifetime: Some[time.Duration](0), HopLimit: Some[uint8](0),
				Parameters: []byte{}, SignatureInfo: []byte{2}, SignatureValue: []byte{3},
			}}
			n.Payload = n.Interest.Append(nil)
			for _, want := range []Packet{d, n} {
				got := Packet{Link: Link{ULCType: 944}}
				if _, err := got.Decode(want.Link.Append(nil, want.Payload)); err != nil || !reflect.DeepEqual(got, want) {
					t.Fatalf("%v of size %d does not come back: %v", want.Kind, size, err)
				}
				if acks := slices.Collect(got.Link.Acks.All()); !slices.Equal(acks, []uint64{4, 5}) {
					t.Fatalf("acks are %v", acks)
				}
			}
		}
	}
}

func TestNoAllocations(t *testing.T) {
	var wires [][]byte
	for text := range soundPackets {
		wires = append(wires, unhex(t, text))
	}
	for _, text := range malformedPackets {
		wires = append(wires, unhex(t, text))
	}
	d, buf := Data{Name: MustParseName("/a"), Content: make([]byte, 1024)}, make([]byte, 0, 2048)
	allocs := testing.AllocsPerRun(10, func() {
		var p Packet
		for _, wire := range wires {
			_, _ = p.Decode(wire)
		}
		d.Append(buf)
	})
	if allocs != 0 {
		t.Errorf("%v allocations", allocs)
	}
}
