package agent

import (
	"bytes"
	"maps"
	"slices"

	"github.com/utilcache/utilcache/internal/base/sockets"
)

// provenance is what is known of the store's contents. It is published, so that
// it passes with the store to the next node. Its slices and maps are replaced, never changed.
type provenance struct {
	Excluded  [][]byte         `json:"excluded,omitempty"` // prefixes under which nothing is left
	Forwarder forwarderProcess `json:"forwarder,omitzero"` // that filled a front cache
}

// mayHold returns the prefixes under which something may be stored.
func (p provenance) mayHold(prefixes [][]byte) [][]byte {
	return slices.DeleteFunc(slices.Clone(prefixes), func(prefix []byte) bool {
		return slices.ContainsFunc(p.Excluded, func(excluded []byte) bool { return bytes.HasPrefix(prefix, excluded) })
	})
}

// socketList is one look at the sockets of a front cache's host.
type socketList struct {
	queues [][]sockets.Queue // by endpoint
	ports  []uint16          // likewise; 0 for Ethernet
	taps   []sockets.Queue   // on the node's interfaces
	open   map[uint64]bool   // the inodes of these and more, so that one that is no longer at an endpoint does not seem closed
}

// forwarderProcess tells one run of a forwarder from the next by the inodes of its
// sockets, which a restart changes however quick it is. To learn their owner would take privileges.
type forwarderProcess struct {
	// Listeners are the sockets that last as long as it does, with their UDP ports; 0 for Ethernet.
	Listeners map[uint64]uint16 `json:"listeners,omitempty"`
	// Taps are kept while there is no other socket, as with NFD on Ethernet alone. They are true if they may
	// be the forwarder's, which one that was opened after the store began to fill, as by tcpdump, cannot be.
	Taps   map[uint64]bool `json:"taps,omitempty"`
	Filled bool            `json:"filled,omitempty"`
	// Suspect is whether some of those have closed, and no Data has since shown that the forwarder lives.
	Suspect bool `json:"suspect,omitempty"`
}

// isSeveral reports whether it listens on more than one UDP port, which the datapath takes for as many forwarders.
func (p forwarderProcess) isSeveral() bool {
	ports := slices.Compact(slices.Sorted(maps.Values(p.Listeners)))
	return len(slices.DeleteFunc(ports, func(port uint16) bool { return port == 0 })) > 1
}

// after returns what is known after another look, and whether the process has ended.
// sent is whether Data has left the host since the last look.
func (p forwarderProcess) after(seen socketList, sent bool) (next forwarderProcess, ended bool) {
	next = firstSight(seen)
	for inode := range p.Listeners {
		if !seen.open[inode] {
			return next, true
		}
	}
	var closed, left bool
	for inode, possible := range p.Taps {
		closed, left = closed || possible && !seen.open[inode], left || possible && seen.open[inode]
	}
	opened := len(next.Taps) == 0 // a socket of another kind
	for inode := range next.Taps {
		_, known := p.Taps[inode]
		opened = opened || !known
	}
	// Among several taps, one that closes was the forwarder's only if a successor comes.
	if (closed || p.Suspect) && (opened || !left) {
		return next, true
	}
	for inode := range next.Taps {
		next.Taps[inode] = p.Taps[inode] || !p.Filled
		next.Filled, next.Suspect = p.Filled || sent, closed || p.Suspect && !sent
	}
	return next, false
}

func firstSight(seen socketList) forwarderProcess {
	p := forwarderProcess{Listeners: map[uint64]uint16{}, Taps: map[uint64]bool{}}
	for _, tap := range seen.taps {
		p.Taps[tap.Inode] = true
	}
	for i, queues := range seen.queues {
		for _, q := range queues {
			clear(p.Taps)
			if !q.Connected {
				p.Listeners[q.Inode] = seen.ports[i]
			}
		}
	}
	return p
}
