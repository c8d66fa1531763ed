package loader

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"

	"github.com/utilcache/utilcache/internal/base/policies"
	"github.com/utilcache/utilcache/internal/base/sets"
	"github.com/utilcache/utilcache/internal/base/ulc"
	"github.com/utilcache/utilcache/internal/node/datapath"
	"github.com/utilcache/utilcache/internal/node/policyfile"
)

// Config is what a node's programs are loaded with. Only its faces and routes can change afterwards.
// A zero size or ULCType stands for its default.
type Config struct {
	Policy string // one of Policies
	// Own, in place of Policy, is a policy file.
	Own      *policyfile.Policy
	Capacity int // packets in the store; 0 stores nothing
	// Size, in place of Capacity, bounds the bytes of kernel memory that grow with the store.
	Size int64
	// Budget, in place of both, is an experiment's. Under the LRU map, which holds Capacity, only its Largest and Overhead count.
	Budget  sets.Budget
	PerByte bool // a cost is for each byte of a Data, not for each Data
	MaxData int  // bytes; larger Data is forwarded, not stored
	Pending int  // Interests that can wait at once
	Costs   int  // contents that the w̄ table holds
	ULCType int  // the link-layer field that carries ULC
	// Seed derives the key that names are hashed with, for repeatable
	// experiments. Zero draws a random key, as a real node must.
	Seed   uint64
	Faces  []Face
	Routes []Route
	// Plan lists the names, as TLV-VALUEs, that the static policy stores when they pass.
	Plan [][]byte
	// Exclude lists prefixes, as TLV-VALUEs, whose Data is never stored.
	Exclude   [][]byte
	Forwarder Forwarder
	// Router keeps a node with no Routes a router, where ForwarderAuto would make it a front cache.
	Router bool
	// Follow makes a front cache whose Routes are its forwarder's; see Node.VouchForRoutes.
	Follow bool
	// Ports are UDP ports that carry NDN, besides 6363 and those of the faces.
	Ports []uint16
	// LocalCost is the cost of Data that a front cache did not see arrive.
	LocalCost uint32
	// MaxPeers is how many on-demand faces a front cache has room for.
	MaxPeers int
	// IgnoreFirewall serves UDP peers whatever the host's policy; see Node.Vouch.
	IgnoreFirewall bool
	// Unpaced sends every hit at once, however large a burst or long a queue that makes.
	Unpaced bool

	testClock      bool // time stands still but for SETTING_CLOCK
	testFullParser bool // no packet is read in place
}

// Forwarder says whether an NDN forwarder runs on the host.
type Forwarder uint8

// With no forwarder to take them, Interests that a node cannot serve get a Nack.
const (
	// ForwarderAuto looks for a UDP socket. On Ethernet it assumes a forwarder
	// if there are no routes; otherwise an Interest with no route gets a Nack
	// and goes to the host as well.
	ForwarderAuto    = Forwarder(datapath.FORWARDER_UNKNOWN)
	ForwarderPresent = Forwarder(datapath.FORWARDER_PRESENT)
	ForwarderAbsent  = Forwarder(datapath.FORWARDER_ABSENT)
)

// IsFront reports whether the node stores the Data that the host sends.
func (c Config) IsFront() bool {
	return c.Follow || c.Forwarder == ForwarderPresent || c.Forwarder == ForwarderAuto && len(c.Routes) == 0 && !c.Router
}

// HonoursPolicy reports whether the host's policy bears on any of the node's faces.
func (c Config) HonoursPolicy() bool { return !c.IgnoreFirewall && c.hasUDP() }

func (c Config) hasUDP() bool {
	return c.IsFront() || slices.ContainsFunc(c.Faces, func(f Face) bool { return f.isUDP() || f.Listen != nil })
}

// LocalPorts lists the UDP ports on which the node takes NDN.
func (c Config) LocalPorts() []uint16 {
	ports := append([]uint16{ndnPort}, c.Ports...)
	for _, face := range c.Faces {
		if face.isUDP() {
			ports = append(ports, face.Local.Port())
		}
	}
	slices.Sort(ports)
	return slices.Compact(ports)
}

// Face is one neighbour, or an Ethernet multicast group, on one interface.
type Face struct {
	// Name, if set, is how a node that takes over knows the face for the same one.
	Name     string
	Down     bool // nothing is sent by it or taken from it
	Ifindex  int
	MTU      int // of the interface
	LocalMAC net.HardwareAddr
	// RemoteMAC is the next hop. Without it, an Ethernet face uses NDN's
	// multicast group, and a UDP face is down until SetFace supplies one.
	RemoteMAC net.HardwareAddr
	// Local and Remote are the ends of a UDP face, and zero on an Ethernet face.
	Local, Remote netip.AddrPort
	Cost          uint32
	XDP           XDPXmit
	VLAN          uint16 // the tag on its frames; 0 for none
	// RTT makes the time from Interest to Data, in microseconds, the whole
	// upstream cost. Cost stands in when that time is not known.
	RTT bool
	// MaxULC is the most that Data from this face is believed to have cost
	// upstream. Zero stands for DefaultMaxULC.
	MaxULC uint32
	// FragmentsByIP has IP, and not NDNLP, fragment what goes to a followed forwarder's UDP face.
	FragmentsByIP bool
	// Open makes this a front cache's face for everyone on the interface who
	// has no other. It has no addresses, and no route may use it.
	Open bool
	// Listen, on an open face, is for a router: each sender gets a face on demand.
	Listen *Listen
	// Tapped says that the forwarder reads the interface through a tap, as with
	// libpcap. It then sees Ethernet Interests before TC does, so TC leaves them to it.
	Tapped bool
	// QueueLimit is the bytes that the interface's qdisc holds, or 0 if it has none.
	QueueLimit int
	// Wired says that the interface's frames come off a wire. A UDP checksum
	// that looks unfinished, as a sender on the same machine leaves it, is then checked like any other.
	Wired bool
}

// XDPXmit says which frames from XDP really leave by a face's interface.
// The kernel loses the others in silence, so the datapath sends those from TC.
type XDPXmit uint8

// What an interface can send from XDP.
const (
	XmitNone     XDPXmit = iota // nothing: a veth whose peer has neither XDP nor GRO
	XmitGeneric                 // the interface runs generic XDP, whose frames can go anywhere
	XmitTX                      // native XDP, frames that arrived on it
	XmitRedirect                // native XDP, frames from other interfaces too
)

// Limits and defaults.
const (
	MaxFaces    = 16383
	MaxNextHops = 16   // for one prefix
	MaxPrefix   = 256  // bytes in a route's prefix
	MaxPacket   = 8800 // bytes in an Interest or Data

	DefaultPolicy   = "utility"
	defaultMaxData  = MaxPacket
	DefaultMaxULC   = 1_000_000
	defaultPending  = 32768
	defaultULCType  = 940
	defaultMaxPeers = 16384
)

// maxEntries keeps a map within what the kernel can allocate and index.
const maxEntries = 1 << 26

// WithDefaults returns c with every default filled in.
func (c Config) WithDefaults() Config {
	if c.Policy = cmp.Or(c.Policy, DefaultPolicy); c.Own != nil {
		c.Policy = c.Own.Name()
	}
	c.MaxData = cmp.Or(c.MaxData, defaultMaxData)
	c.Pending = cmp.Or(c.Pending, defaultPending)
	c.Costs = cmp.Or(c.Costs, min(max(3*c.Entries(), 1<<15), maxEntries))
	c.MaxPeers = cmp.Or(c.MaxPeers, defaultMaxPeers)
	c.ULCType = cmp.Or(c.ULCType, defaultULCType)
	if c.Follow {
		c.Forwarder = ForwarderPresent
	}
	return c
}

// Validate reports the first thing that Load would refuse.
func (c Config) Validate() error {
	c = c.WithDefaults()
	if _, ok := policies.Find(c.Policy); !ok || policies.IsFile(c.Policy) && c.Own == nil {
		return fmt.Errorf("unknown policy %q; choose from %s", c.Policy, strings.Join(Policies(), ", "))
	}
	for _, size := range []struct {
		name             string
		value, low, high int
	}{
		{"capacity", c.Capacity, 0, maxEntries},
		{"max_data", c.MaxData, 1, MaxPacket},
		{"pending", c.Pending, 1, maxEntries},
		{"costs", c.Costs, 1, maxEntries},
		{"max_faces", c.MaxPeers, 1, MaxOnDemand},
		{"the number of faces", len(c.Faces), 0, MaxFaces},
	} {
		if size.value < size.low || size.value > size.high {
			return fmt.Errorf("%s is %d; it must be from %d to %d", size.name, size.value, size.low, size.high)
		}
	}
	if err := ulc.CheckType(c.ULCType); err != nil {
		return err
	}
	if err := c.validateStore(); err != nil {
		return err
	}
	for i, prefix := range c.Exclude {
		if len(prefix) > MaxPrefix {
			return fmt.Errorf("excluded prefix %d takes %d bytes, and the most is %d", i, len(prefix), MaxPrefix)
		}
	}
	return cmp.Or(c.validateFaces(), validateRoutes(c.Routes, c.Faces))
}

func (c Config) validateFaces() error {
	owners := map[datapath.FaceKey]int{}
	for i, face := range c.Faces {
		if err := face.validate(); err != nil {
			return fmt.Errorf("face %d: %w", i, err)
		}
		if face.Listen != nil && c.IsFront() {
			return fmt.Errorf("face %d listens, which a front cache leaves to its forwarder", i)
		}
		key, _ := face.keys()
		if other, taken := owners[key]; taken {
			return fmt.Errorf("faces %d and %d have the same interface and addresses", other, i)
		}
		owners[key] = i
	}
	return nil
}
