// Package pktgen sends and answers NDN load, and reads and writes captures.
//
// Open a Port with OpenEthernet, OpenUDP or OpenXDP, then hand it to Consume or
// to a Producer. A port stays in the network namespace in which it was opened.
package pktgen

import (
	"net/netip"
	"time"
)

// BatchSize is the number of packets that cross to the kernel in one call.
const BatchSize = 64

// maxWait bounds a wait on a port, and so the time that cancelling takes.
const maxWait = 20 * time.Millisecond

// sendPatience keeps a stalled link from holding a run for ever.
const sendPatience = 5 * time.Second

// Port carries NDN packets over one link, in batches. One goroutine may send
// while another receives.
type Port interface {
	// Send hands every message to the link, which may still drop it, as one that is down does.
	Send(msgs []Message) error
	// Receive fills the start of msgs, waiting at most wait for the first, and
	// returns how many it filled. The packets are valid until the next Receive.
	Receive(msgs []Message, wait time.Duration) (int, error)
	// MTU is the size of the largest packet that Send takes.
	MTU() int
	Close() error
}

// Message is an NDN packet with no Ethernet, IP or UDP header. One that came
// over Ethernet may end in padding.
type Message struct {
	Packet []byte
	// Peer is where the packet goes, or where a reply to it should go.
	// The zero value is the port's remote end.
	Peer Peer
}

// Peer is the other end of a link. A port uses the field for its kind of link;
// UDP over AF_XDP uses both.
type Peer struct {
	MAC [6]byte
	UDP netip.AddrPort
}
