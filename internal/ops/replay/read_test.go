package replay

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"strings"
	"testing"

	"github.com/utilcache/utilcache/internal/base/compression"
	"github.com/utilcache/utilcache/internal/base/hostmem"
	"github.com/utilcache/utilcache/pktgen"
)

func TestReadRefusesPastItsLimits(t *testing.T) {
	var file bytes.Buffer
	zipped := gzip.NewWriter(&file)
	if _, err := pktgen.NewCaptureWriter(zipped); err != nil {
		t.Fatal(err)
	}
	_, _ = zipped.Write(make([]byte, 2<<20)) // packets of no bytes
	zipped.Close()
	limit, room := compression.DefaultLimit, hostmem.Room
	t.Cleanup(func() { compression.DefaultLimit, hostmem.Room = limit, room })
	compression.DefaultLimit.Bytes = 1 << 20
	for want, bytesFree := range map[string]float64{"expands past the limit": 1 << 40, "the limit is 1.0 MiB": 1 << 20} {
		hostmem.Room = func() float64 { return bytesFree }
		if packets, err := Read(bytes.NewBuffer(file.Bytes())); packets != nil || !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %d packets and %v, want %q", len(packets), err, want)
		}
	}
}

func TestPacketFormat02IsNamed(t *testing.T) {
	old := []byte{5, 15, 7, 3, 8, 1, 'a', 9, 2, 18, 0, 10, 4, 1, 2, 3, 4}
	frames := dissect([]pktgen.Captured{{Frame: udpFrame(t, host(1), host(2), interest("/a"))}, {Frame: udpFrame(t, host(1), host(2), old)}}, 0)
	if notes := notesOn(frames); len(notes) != 1 || !strings.Contains(notes[0], "packet format 0.2") || notesOn(frames[:1]) != nil {
		t.Errorf("the notes are %q", notes)
	}
}
