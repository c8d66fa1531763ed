package replay

import (
	"net"
	"net/netip"
	"slices"

	"github.com/google/gopacket/layers"

	"github.com/utilcache/utilcache/internal/base/faceuri"
	"github.com/utilcache/utilcache/ndn"
)

const (
	ethernetHeader = 14
	vlanTag        = 4
)

// endpoint is one end of a frame. Over UDP its address identifies it, and
// otherwise its MAC.
type endpoint struct {
	mac  [6]byte
	addr netip.AddrPort
}

// group stands for every multicast or broadcast destination.
var group = endpoint{mac: ndn.MulticastMAC()}

func (e endpoint) String() string {
	if e.addr.IsValid() {
		return faceuri.UDP(e.addr)
	}
	return faceuri.Ether(e.mac[:])
}

// frame is what a captured frame looks like from outside. It labels packets and
// suggests faces; every verdict is the datapath's own.
type frame struct {
	data     []byte // without its VLAN tag
	tagged   bool
	from, to endpoint
	ndn      bool // it is, or is addressed like, NDN
	kind     string
	// packet is what the frame holds or completes, if that decodes.
	packet *ndn.Packet
	// udpChecksum is the right one, if the frame starts a datagram that the
	// capture holds in full.
	udpChecksum uint16
	// stream is the connection that the frame belongs to, if that carries NDN.
	stream *Stream
}

func (f frame) is(kind ndn.Kind) bool { return f.packet != nil && f.packet.Kind == kind }

// untag returns a frame without its 802.1Q tag.
func untag(data []byte) (_ []byte, tagged bool) {
	if len(data) < ethernetHeader+vlanTag || layers.EthernetType(wire.Uint16(data[12:])) != layers.EthernetTypeDot1Q {
		return data, false
	}
	return slices.Concat(data[:12], data[12+vlanTag:]), true
}

// fixChecksums fills in what the capturing host left to its NIC.
func (f *frame) fixChecksums() {
	f.data = slices.Clone(f.data)
	d, ok := parseIP(f.data)
	if ok && d.is4() {
		sealIPv4(d.header)
	}
	if ok && f.udpChecksum != 0 {
		wire.PutUint16(d.payload[6:], f.udpChecksum)
	}
}

// readdress makes the frame go from its sender to the given end.
func (f *frame) readdress(to endpoint) {
	f.data = slices.Clone(f.data)
	copy(f.data, to.mac[:])
	copy(f.data[6:], usableMAC(f.from.mac))
	if d, ok := parseIP(f.data); ok {
		d.readdress(to.addr)
	}
}

// usableMAC replaces the zero address of loopback and raw IP captures, which
// no face can have.
func usableMAC(mac [6]byte) net.HardwareAddr {
	if mac == [6]byte{} {
		mac[0] = 2
	}
	return mac[:]
}
