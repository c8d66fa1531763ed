package tests

import (
	"fmt"
	"testing"
	"time"

	"github.com/utilcache/utilcache/internal/measure/forwarder"
	"github.com/utilcache/utilcache/internal/testenv"
)

// NFD reads Ethernet through libpcap, which sees an Interest before TC does. So
// the cache may answer only at XDP, and no share of hits is required.
//
// The link is unshaped. When its packet socket fills, NFD makes the face anew and
// numbers its fragments from the start, so that its peer may reassemble those of two Data.
func TestNFDOnEthernetGetsEachDataOnce(t *testing.T) {
	testenv.NFD(t)
	// The agent looks for such a tap once a second, and no counter says that it has.
	const tapNoticed = 1500 * time.Millisecond
	for _, gro := range []bool{false, true} {
		t.Run(fmt.Sprint("gro=", gro), func(t *testing.T) {
			n := newNode(t)
			l := n.link()
			must(t, l.far.SetGRO(gro))
			f := frontOfNFD(n, l, forwarder.NFDOptions{Ethernet: true}, func(l *link) forwarder.Face {
				return forwarder.Face{Remote: fmt.Sprintf("ether://[%s]", l.far.MAC), Local: "dev://" + l.near.Name}
			})
			time.Sleep(tapNoticed)
			for range 2 {
				f.fetchOnce(f.object, fileFrom(t, f.client.Forwarder))
			}
			var seen uint64
			for _, p := range n.status().Total.Packets {
				seen += p.Count
			}
			if segments := uint64(len(f.object) / segmentSize); seen < 2*segments {
				t.Errorf("the cache saw %d packets in two fetches of %d segments", seen, segments)
			}
			if in, out := f.client.counters(); in.Data > out.Interests {
				t.Errorf("%d Interests drew %d Data", out.Interests, in.Data)
			}
		})
	}
}

func TestNFDOnASlowLinkGetsMarksFromTheCache(t *testing.T) {
	testenv.NFD(t)
	n := newNode(t)
	l := n.link()
	must(t, l.near.Shape(20e6))
	f := frontOfNFD(n, l, forwarder.NFDOptions{LogLinks: true}, udpFace)
	markedByNFD := func() int { return f.server.linkEvents().Marked + f.client.linkEvents().Marked }
	var received, byNFD int // in the last fetch
	f.fetchTwice(f.object, func() []byte {
		before := markedByNFD()
		out, err := f.client.Fetch(bounded(t), fileName)
		must(t, err)
		received, err = forwarder.CongestionMarks(out)
		must(t, err)
		byNFD = markedByNFD() - before
		t.Logf("%d marks, %d by NFD", received, byNFD)
		return out.Stdout
	})
	if received <= byNFD {
		t.Errorf("ndnget received %d congestion marks, and the NFDs made %d: none is the cache's", received, byNFD)
	}
}
