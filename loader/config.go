package loader

import (
	"net"
	"net/netip"
)

// Config is everything that is fixed when a node's programs are loaded.
// A zero size or ULCType stands for its default.
type Config struct {
	Policy   string // one of Policies
	Capacity int    // packets in the store; 0 stores nothing
	MaxData  int    // bytes; larger Data is forwarded, not stored
	Pending  int    // Interests that can wait at once
	Costs    int    // contents that the w̄ table holds
	ULCType  int    // the link-layer field that carries ULC
	// Seed derives the key that names are hashed with, for repeatable
	// experiments. Zero draws a random key, as a real node must.
	Seed   uint64
	Faces  []Face
	Routes []Route
}

// Face is one neighbour, or an Ethernet multicast group, on one interface.
type Face struct {
	Ifindex  int
	MTU      int // of the interface
	LocalMAC net.HardwareAddr
	// RemoteMAC is the next hop. Without it, an Ethernet face uses NDN's
	// multicast group, and a UDP face is down until SetFace supplies one.
	RemoteMAC net.HardwareAddr
	// Local and Remote are the ends of a UDP face, and zero on an Ethernet face.
	Local, Remote netip.AddrPort
	Cost          uint32
	XDP           XDPReach
}

// XDPReach says which frames from XDP really leave by a face's interface.
// The kernel loses the others in silence, so the datapath sends those from TC.
type XDPReach uint8

// What an interface can send from XDP.
const (
	ReachNone     XDPReach = iota // nothing: a veth whose peer has neither XDP nor GRO
	ReachGeneric                  // the interface runs generic XDP, whose frames can go anywhere
	ReachTX                       // native XDP, frames that arrived on it
	ReachRedirect                 // native XDP, frames from other interfaces too
)

// Route sends Interests under a prefix out of a face.
type Route struct {
	Prefix []byte // the TLV-VALUE of a Name; empty matches every name
	Face   int    // index in Config.Faces
}

// Limits and defaults.
const (
	MaxFaces  = 255
	MaxPrefix = 256  // bytes in a route's prefix
	MaxPacket = 8800 // bytes in an Interest or Data

	DefaultPolicy  = "u-lrumap"
	DefaultMaxData = 1500
	DefaultPending = 32768
	DefaultULCType = 940
)
