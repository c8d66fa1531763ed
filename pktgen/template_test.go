package pktgen

import (
	"bytes"
	"testing"
	"time"

	"github.com/utilcache/utilcache/ndn"
)

func TestTemplateAgreesWithTheEncoder(t *testing.T) {
	for size := range 300 {
		interest := newTemplate(size%2 == 0, time.Duration(size+1)*time.Second)
		name := ndn.AppendComponent(nil, ndn.Generic, noise[:size])
		got := interest.append([]byte{1}, name)
		interest.Name = name
		if want := interest.Append([]byte{1}); !bytes.Equal(got, want) {
			t.Fatalf("got %x, want %x", got, want)
		}
	}
}

func TestAppendRankAgreesWithAppendID(t *testing.T) {
	for rank := uint32(0); rank <= maxZipfContents; rank += 1 + rank/20000 {
		if got, want := appendRank(nil, rank), AppendID(nil, uint64(rank)); !bytes.Equal(got, want) {
			t.Fatalf("rank %d is %q", rank, got)
		}
	}
}
