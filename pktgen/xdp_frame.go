package pktgen

import (
	"encoding/binary"
	"net/netip"

	"github.com/utilcache/utilcache/internal/base/headers"
	"github.com/utilcache/utilcache/ndn"
)

var groupMAC = ndn.MulticastMAC()

// framing writes and reads the headers that a socket would leave to the kernel.
type framing struct {
	mac    [6]byte
	local  netip.AddrPort // of the first flow; zero for Ethernet
	remote Peer
	flows  int
	mtu    int
}

func (f *framing) headerLen() int { return headers.Len(f.local.Addr()) }

// wrap writes msg as a frame from one flow's end, and returns its length.
func (f *framing) wrap(frame []byte, msg *Message, from *headers.End) int {
	to := &msg.Peer
	if to.MAC == [6]byte{} {
		to = &f.remote
	}
	return len(headers.Frame(frame, from, (*headers.End)(to), msg.Packet))
}

// unwrap reads a frame that the redirector chose, and returns its flow. It does
// not verify checksums, which a veth leaves unfinished.
func (f *framing) unwrap(frame []byte, msg *Message) (flow int) {
	header := f.headerLen()
	*msg = Message{Packet: frame[header:], Peer: Peer{MAC: [6]byte(frame[6:])}}
	if header == headers.Ethernet {
		if frame[0]&1 != 0 { // what came to the group is answered to the group
			msg.Peer = Peer{}
		}
		return 0
	}
	from := netip.AddrFrom4([4]byte(frame[headers.Ethernet+12:]))
	if !f.local.Addr().Is4() {
		from = netip.AddrFrom16([16]byte(frame[headers.Ethernet+8:]))
	}
	be, udp := binary.BigEndian, frame[header-headers.UDP:]
	msg.Peer.UDP = netip.AddrPortFrom(from, be.Uint16(udp))
	msg.Packet = udp[headers.UDP:min(max(int(be.Uint16(udp[4:])), headers.UDP), len(udp))]
	return int(be.Uint16(udp[2:]) - f.local.Port())
}
