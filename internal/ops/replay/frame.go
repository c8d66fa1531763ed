package replay

import (
	"encoding/binary"
	"net"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/base/capture"
	"github.com/utilcache/utilcache/internal/base/faceuri"
	"github.com/utilcache/utilcache/internal/base/headers"
	"github.com/utilcache/utilcache/ndn"
)

// endpoint is one end of a frame. Over UDP its address identifies it, and
// otherwise its MAC.
type endpoint capture.End

// group stands for every multicast or broadcast destination.
var group = endpoint{MAC: ndn.MulticastMAC()}

func (e endpoint) String() string {
	if e.Addr.IsValid() {
		return faceuri.UDP(e.Addr)
	}
	return faceuri.Ether(e.MAC[:])
}

// frame is what a captured frame looks like from outside. It labels packets and
// suggests faces; every verdict is the datapath's own.
type frame struct {
	capture.Frame
	data     []byte // without its VLAN tag
	tagged   bool
	from, to endpoint
	ndn      bool // it is, or is addressed like, NDN
	kind     string
	// packet is what the frame holds or completes, if that decodes.
	packet *ndn.Packet
}

// transport is that of the frame's TCP connection, if it carries NDN.
func (f frame) transport() string {
	if f.Stream == nil {
		return ""
	}
	return f.Stream.Transport
}

func (f frame) is(kind ndn.Kind) bool { return f.packet != nil && f.packet.Kind == kind }

// etherType is that of a frame that holds its Ethernet header.
func etherType(frame []byte) uint16 { return binary.BigEndian.Uint16(frame[12:]) }

// untag returns a frame without its 802.1Q tag.
func untag(data []byte) (_ []byte, tagged bool) {
	const tag = 4
	if len(data) < headers.Ethernet+tag || etherType(data) != unix.ETH_P_8021Q {
		return data, false
	}
	return slices.Concat(data[:12], data[12+tag:]), true
}

// fixChecksums fills in what the capturing host left to its NIC.
func (f *frame) fixChecksums() {
	f.data = slices.Clone(f.data)
	if d, ok := headers.ParseUDP(f.data); ok {
		d.FixChecksums(f.UDP)
	}
}

// readdress makes the frame go from its sender to the given end.
func (f *frame) readdress(to endpoint) {
	f.data = slices.Clone(f.data)
	copy(f.data, to.MAC[:])
	copy(f.data[6:], usableMAC(f.from.MAC))
	if d, ok := headers.ParseUDP(f.data); ok {
		d.Readdress(to.Addr)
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
