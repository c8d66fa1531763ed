package trace

import (
	"fmt"
	"slices"

	"github.com/cespare/xxhash/v2"

	"github.com/utilcache/utilcache/internal/base/capture"
	"github.com/utilcache/utilcache/ndn"
	"github.com/utilcache/utilcache/pktgen"
)

// A name and a nonce are remembered for as long as NFD's Dead Nonce List does, or for so many Interests.
const nonceSeconds, maxNonces = 6, 1 << 18

// Names in these scopes manage a forwarder, and ask for no content.
var localScopes = []ndn.Name{ndn.MustParseName("/localhost"), ndn.MustParseName("/localhop")}

// interests reads those of a pcap or pcapng file.
type interests struct {
	frames    *pktgen.CaptureReader
	dissector capture.Dissector
	number    int
	clock     clock
	now       moment
	unread    []ndn.Packet // of the last frame, in which TCP may carry several

	nonces, olderNonces         map[uint64]bool
	noncesFrom                  float64
	damaged, local, copies, old tally
}

func (c *interests) notes() (notes []string) {
	if !c.clock.started {
		notes = append(notes, fmt.Sprintf("found no NDN Interest for content among the packets (%d)", c.number))
	}
	if n := c.dissector.Unfinished; n > 0 {
		notes = append(notes, fmt.Sprintf("skipped datagrams that lack IP fragments (%d)", n))
	}
	return slices.Concat(notes,
		c.damaged.notes("skipped NDN packets that are malformed, or cut by the snap length or a gap in TCP", "packet"),
		c.local.notes("skipped Interests under /localhost and /localhop", "packet"),
		c.copies.notes("skipped Interests that repeat a name and a nonce, as forwarded ones do", "packet"),
		c.old.notes("ignored the Selectors of Interests in packet format 0.2", "packet"),
		c.clock.notes())
}

func (c *interests) next() (row, error) {
	for {
		for len(c.unread) == 0 {
			frame, err := c.frames.Next()
			if err != nil {
				return row{}, err
			}
			f := c.dissector.Add(frame.Frame)
			if c.number++; f.Damaged {
				c.damaged.add(c.number)
			}
			for range f.Old {
				c.old.add(c.number)
			}
			c.unread, c.now = slices.Concat(f.Packets, f.Old), momentOf(frame.Time)
		}
		p := &c.unread[0]
		switch c.unread = c.unread[1:]; {
		case p.Kind != ndn.KindInterest:
		case slices.ContainsFunc(localScopes, p.Name().HasPrefix):
			c.local.add(c.number)
		case c.seen(&p.Interest):
			c.copies.add(c.number)
		default:
			return row{content: []byte(p.Name().String()), time: c.clock.steady(c.now), timed: true}, nil
		}
	}
}

// seen reports whether an Interest repeats a recent name and nonce. The older of two tables is dropped
// whole, so an entry lasts from one to two times nonceSeconds, unless the tables fill sooner.
func (c *interests) seen(i *ndn.Interest) bool {
	if age := c.now.whole - c.noncesFrom; age > nonceSeconds || len(c.nonces) == maxNonces {
		if c.olderNonces, c.nonces, c.noncesFrom = c.nonces, map[uint64]bool{}, c.now.whole; age > 2*nonceSeconds {
			c.olderNonces = nil
		}
	}
	key := xxhash.Sum64(i.Name) ^ uint64(i.Nonce.Value)
	seen := c.nonces[key] || c.olderNonces[key]
	c.nonces[key] = i.Nonce.Present
	return seen && i.Nonce.Present
}
