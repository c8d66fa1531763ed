package pktgen

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"github.com/google/gopacket/pcapgo"
)

var capturedPackets = []Captured{
	{Time: time.Unix(1, 5).UTC(), Frame: bytes.Repeat([]byte{1}, 61)},
	{Time: time.Unix(2, 0).UTC(), Frame: bytes.Repeat([]byte{2}, 20), Missing: 80},
	{Time: time.Unix(3, 0).UTC(), Frame: bytes.Repeat([]byte{3}, 64)},
}

// captureFormats write a file with the given link type.
var captureFormats = map[string]func(*testing.T, linkType, []Captured) []byte{
	"pcap": func(t *testing.T, link linkType, packets []Captured) []byte {
		var file bytes.Buffer
		w, err := NewCaptureWriter(&file)
		for _, p := range packets {
			err = errors.Join(err, w.Write(p))
		}
		if err != nil {
			t.Fatal(err)
		}
		binary.LittleEndian.PutUint16(file.Bytes()[20:], uint16(link))
		return file.Bytes()
	},
	"pcapng": func(t *testing.T, link linkType, packets []Captured) []byte {
		var file bytes.Buffer
		w, err := pcapgo.NewNgWriter(&file, layers.LinkTypeEthernet)
		for _, p := range packets {
			info := gopacket.CaptureInfo{Timestamp: p.Time, CaptureLength: len(p.Frame), Length: len(p.Frame) + p.Missing}
			err = errors.Join(err, w.WritePacket(info, p.Frame))
		}
		if err := errors.Join(err, w.Flush()); err != nil {
			t.Fatal(err)
		}
		section := binary.LittleEndian.Uint32(file.Bytes()[4:])
		binary.LittleEndian.PutUint16(file.Bytes()[section+8:], uint16(link))
		return file.Bytes()
	},
}

func readCapture(file []byte) (packets []Captured, err error) {
	r, err := NewCaptureReader(bytes.NewReader(file))
	for err == nil {
		var p Captured
		if p, err = r.Next(); err == nil {
			packets = append(packets, p)
		}
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return packets, err
}

func TestCaptureRoundTrip(t *testing.T) {
	for format, write := range captureFormats {
		plain := write(t, linkEthernet, capturedPackets)
		var zipped bytes.Buffer
		z := gzip.NewWriter(&zipped)
		if _, err := z.Write(plain); err != nil || z.Close() != nil {
			t.Fatal("cannot compress:", err)
		}
		for _, file := range [][]byte{plain, zipped.Bytes()} {
			if got, err := readCapture(file); err != nil || !reflect.DeepEqual(got, capturedPackets) {
				t.Errorf("%s of %d bytes: got %v, %v", format, len(file), got, err)
			}
		}
		if _, err := readCapture(zipped.Bytes()[:zipped.Len()-12]); !strings.Contains(fmt.Sprint(err), "the gzip file is cut short") {
			t.Errorf("cut %s.gz: got %v", format, err)
		}
	}
}

func TestCaptureCutAtEveryByte(t *testing.T) {
	for format, write := range captureFormats {
		for whole := range capturedPackets {
			start := len(write(t, linkEthernet, capturedPackets[:whole]))
			file := write(t, linkEthernet, capturedPackets[:whole+1])
			want := fmt.Sprintf("packet %d: the file is truncated", whole+1)
			for size := start + 1; size < len(file); size++ {
				if got, err := readCapture(file[:size]); len(got) != whole || err == nil || err.Error() != want {
					t.Fatalf("%s cut at %d: %d packets and %v, want %d and %q", format, size, len(got), err, whole, want)
				}
			}
		}
	}
}

func TestCaptureLinkTypes(t *testing.T) {
	mac, zero, group := []byte{2, 0, 0, 0, 0, 9}, make([]byte, 6), []byte{1, 0, 0x5e, 0, 0x17, 0xaa}
	for _, c := range []struct {
		link          linkType
		packet, frame []byte
		err           string
	}{
		{linkCooked, slices.Concat(zero, mac, []byte{0, 0, 8, 0, 0x45}), slices.Concat(zero, mac, []byte{8, 0, 0x45}), ""},
		{linkCooked2, slices.Concat([]byte{0x86, 0x24, 0, 0, 0, 0}, zero, mac, []byte{0, 0, 5}), slices.Concat(group, mac, []byte{0x86, 0x24, 5}), ""},
		{linkRaw, []byte{0x60}, slices.Concat(zero, zero, []byte{0x86, 0xdd, 0x60}), ""},
		{linkCooked, mac, nil, ""},
		{9, mac, nil, "unsupported link type 9 (PPP)"},
		{257, mac, nil, "unsupported link type 257:"}, // its low byte is Ethernet's
	} {
		for format, write := range captureFormats {
			got, err := readCapture(write(t, c.link, []Captured{{Frame: c.packet}}))
			if c.err != "" {
				if err == nil || !strings.Contains(err.Error(), c.err) {
					t.Errorf("%s: got %v, want %q", format, err, c.err)
				}
			} else if err != nil || len(got) != 1 || !bytes.Equal(got[0].Frame, c.frame) {
				t.Errorf("%s, link type %d: got %v, %v, want %x", format, c.link, got, err, c.frame)
			}
		}
	}
}

func TestCaptureRejectsOtherFiles(t *testing.T) {
	for _, file := range []string{"", "x", "name: edge1\n"} {
		if _, err := readCapture([]byte(file)); !errors.Is(err, errNotCapture) {
			t.Errorf("%q: got %v", file, err)
		}
	}
}

// Whatever byte is damaged, no packet vanishes from a pcapng without an error,
// unless its block has become one of an unknown type, which readers must skip.
func TestCaptureDamagedPcapng(t *testing.T) {
	write := captureFormats["pcapng"]
	file := write(t, linkEthernet, capturedPackets)
	types := map[int]bool{}
	for i := range capturedPackets {
		types[len(write(t, linkEthernet, capturedPackets[:i]))] = true
	}
	for i := range file {
		damaged := slices.Clone(file)
		damaged[i] ^= 0x7f
		if got, err := readCapture(damaged); err == nil && len(got) != len(capturedPackets) && !types[i&^3] {
			t.Errorf("byte %d damaged: %d packets and no error", i, len(got))
		}
	}
}

func TestCapturePcapngBlocks(t *testing.T) {
	for _, order := range []binary.AppendByteOrder{binary.LittleEndian, binary.BigEndian} {
		pair := func(a, b uint16) []byte { return order.AppendUint16(order.AppendUint16(nil, a), b) }
		words := func(values ...uint32) (b []byte) {
			for _, v := range values {
				b = order.AppendUint32(b, v)
			}
			return b
		}
		block := func(kind uint32, parts ...[]byte) []byte {
			body := slices.Concat(parts...)
			return slices.Concat(words(kind, uint32(12+len(body))), body, words(uint32(12+len(body))))
		}
		frame := []byte{1, 2, 3, 0}
		got, err := readCapture(slices.Concat(
			block(blockSection, words(0x1a2b3c4d), pair(1, 0), words(0, 0)),
			block(blockInterface, pair(1, 0), words(3)),
			// A name, 1,024 ticks a second, and 100 seconds to add.
			block(blockInterface, pair(1, 0), words(0), pair(2, 2), []byte("lo\x00\x00"), pair(9, 1), []byte{0x8a, 0, 0, 0}, pair(14, 8), order.AppendUint64(nil, 100)),
			block(0xbad, words(7)),
			block(blockPacket, words(0, 0, 2_000_003, 3, 3), frame),
			block(blockObsolete, pair(1, 5), words(0, 1536, 3, 4), frame),
			block(blockSimple, words(9), frame)))
		want := []Captured{{time.Unix(2, 3000).UTC(), frame[:3], 0}, {time.Unix(101, 5e8).UTC(), frame[:3], 1}, {Frame: frame[:3], Missing: 6}}
		if err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%v: got %v, %v; want %v", order, got, err, want)
		}
	}
}
