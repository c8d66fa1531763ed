package follow

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"

	"github.com/utilcache/utilcache/internal/base/faceuri"
	"github.com/utilcache/utilcache/ndn"
)

// Table is the forwarder's FIB as the kernel may use it.
type Table struct {
	Hops   []Hop   // those that some route has
	Routes []Route // in the order of their prefixes
}

// Hop is a face of the forwarder's by which the kernel can send.
type Hop struct {
	Link
	Local, Remote netip.AddrPort // the ends of a UDP face
	MAC           [6]byte        // the far end of an Ethernet face
	// MTU is the largest LpPacket, above which NDNLP fragments. At 0 there is none, and IP does.
	MTU int
}

// Ends is what tells one hop's packets from another's.
func (h Hop) Ends() Hop {
	h.MTU = 0
	return h
}

// Link is one of the node's interfaces, or a VLAN on it.
type Link struct {
	Interface string
	VLAN      uint16
}

// Route is a prefix, and either its next hops or why it is left to the forwarder.
type Route struct {
	Prefix ndn.Name
	Hops   []RouteHop // in the order that best-route tries them
	Reason string
}

// RouteHop is an index in Table.Hops, and the routing cost.
type RouteHop struct {
	Hop  int
	Cost uint64
}

// Node is what a table must fit.
type Node struct {
	Ports []uint16 // UDP
	// Device finds the node's link for a device's name. Path finds it for a UDP face, whose remote may
	// have a zone, with the address that it sends from: local, unless that is unspecified.
	Device func(name string) (Link, bool)
	Path   func(local, remote netip.Addr) (Link, netip.Addr, bool)

	MaxHops     int // in all
	MaxNextHops int // for one prefix
	// MaxPrefix is how many bytes of a name the kernel matches. A longer prefix leaves all
	// that begins as it does to the forwarder, and the first such route stands for the rest.
	MaxPrefix int
}

// minMTU leaves room for a payload after the link-layer fields. It is NFD's least.
const minMTU = 64

var (
	bestRoute = ndn.MustParseName("/localhost/nfd/strategy/best-route")
	scopes    = []ndn.Name{ndn.MustParseName("/localhost"), ndn.MustParseName("/localhop")}
)

// Table has a route for each prefix of the FIB, and for each strategy choice below one,
// since a name's next hops and its strategy each go by their own longest match.
func (s State) Table(node Node) Table {
	b := builder{State: s, node: node, placed: map[uint64]placement{}, indexes: map[Hop]int{}, cut: map[string]bool{}}
	prefixes := slices.AppendSeq(slices.Collect(maps.Keys(s.FIB)), maps.Keys(s.Strategies))
	slices.Sort(prefixes)
	for _, prefix := range prefixes {
		if len(prefix) > node.MaxPrefix {
			b.cut[prefix[:node.MaxPrefix]] = true
		}
	}
	var last string // the kernel's key for the last route
	for _, prefix := range prefixes {
		key := prefix[:min(len(prefix), node.MaxPrefix)]
		if hops, routed := longestMatch(s.FIB, prefix); routed && (key != last || b.table.Routes == nil) {
			last = key
			route := Route{Prefix: ndn.Name(prefix)}
			if route.Reason = b.whyNot(route.Prefix, hops); route.Reason == "" {
				route.Hops = b.use(hops)
			}
			b.table.Routes = append(b.table.Routes, route)
		}
	}
	return b.table
}

// longestMatch may try every length, since only whole components make a key.
func longestMatch[T any](table map[string]T, name string) (value T, found bool) {
	for end := len(name); end >= 0 && !found; end-- {
		value, found = table[name[:end]]
	}
	return value, found
}

type builder struct {
	State
	node    Node
	table   Table
	placed  map[uint64]placement // by face
	indexes map[Hop]int          // by ends
	cut     map[string]bool      // the starts of the prefixes that are too long
}

// placement is a face as a hop, or why it cannot be one.
type placement struct {
	hop    Hop
	reason string
}

func (b *builder) whyNot(prefix ndn.Name, hops []NextHop) string {
	if i := slices.IndexFunc(scopes, prefix.HasPrefix); i >= 0 {
		return "its scope is " + scopes[i].String()
	}
	room := b.node.MaxHops - len(b.table.Hops)
	for _, hop := range hops {
		p := b.place(hop.Face)
		if p.reason != "" {
			return p.reason
		} else if _, known := b.indexes[p.hop.Ends()]; !known {
			room--
		}
	}
	switch strategy, _ := longestMatch(b.Strategies, string(prefix)); {
	case !isBestRoute(strategy):
		return "its strategy is " + strings.TrimPrefix(strategy.String(), "/localhost/nfd/strategy/")
	case len(hops) == 0:
		return "it has no next hop"
	case len(hops) > b.node.MaxNextHops:
		return fmt.Sprintf("it has over %d next hops", b.node.MaxNextHops)
	case len(prefix) > b.node.MaxPrefix || b.cut[string(prefix)]:
		return fmt.Sprintf("it, or a prefix below it, is over %d bytes", b.node.MaxPrefix)
	case room < 0:
		return "the node has no room for more faces"
	}
	return ""
}

// isBestRoute takes any version, but no parameters: they change how retransmissions are treated.
func isBestRoute(strategy ndn.Name) bool {
	if !strategy.HasPrefix(bestRoute) {
		return false
	}
	_, _, parameters, _ := ndn.ReadTLV(strategy[len(bestRoute):])
	return len(parameters) == 0
}

// use orders next hops by cost. Among equals, both forwarders take the one that they list first.
func (b *builder) use(hops []NextHop) (used []RouteHop) {
	for _, next := range slices.SortedStableFunc(slices.Values(hops), func(x, y NextHop) int { return cmp.Compare(x.Cost, y.Cost) }) {
		hop := b.place(next.Face).hop
		index, known := b.indexes[hop.Ends()]
		if !known {
			index = len(b.table.Hops)
			b.indexes[hop.Ends()], b.table.Hops = index, append(b.table.Hops, hop)
		}
		if !slices.ContainsFunc(used, func(h RouteHop) bool { return h.Hop == index }) {
			used = append(used, RouteHop{index, next.Cost})
		}
	}
	return used
}

func (b *builder) place(id uint64) placement {
	p, done := b.placed[id]
	if done {
		return p
	}
	switch face, listed := b.Faces[id]; {
	case !listed:
		p.reason = fmt.Sprintf("the forwarder does not list face %d", id)
	case face.LocalScope:
		p.reason = "a local application serves it"
	default:
		var fault string
		if p.hop, fault = b.node.hop(face); fault != "" {
			p.reason = fmt.Sprintf("a next hop %s: %+.60q", fault, face.Remote)
		}
	}
	b.placed[id] = p
	return p
}

func (n Node) hop(face Face) (hop Hop, fault string) {
	const otherKind = "is not unicast UDP or Ethernet"
	var valid, ours bool
	switch scheme, _ := faceuri.Split(face.Remote); {
	case face.MultiAccess:
		return hop, otherKind
	case face.Reliable:
		return hop, "has link reliability"
	case face.MTU != 0 && face.MTU < minMTU:
		return hop, "has too small an MTU"
	case scheme == "ether":
		if hop.MAC, valid = faceuri.ParseEther(face.Remote); !valid || hop.MAC[0]&1 != 0 {
			return hop, otherKind
		}
		hop.Link, ours = n.Device(strings.TrimPrefix(face.Local, "dev://"))
	case scheme == "udp4" || scheme == "udp6":
		local, hasLocal := faceuri.ParseUDP(face.Local, netip.Addr{}, ndn.UDPPort)
		remote, hasRemote := faceuri.ParseUDP(face.Remote, netip.Addr{}, ndn.UDPPort)
		hop.Local, hop.Remote = withoutZone(local), withoutZone(remote)
		if from, to := hop.Local.Addr(), hop.Remote.Addr(); !hasLocal || !hasRemote || remote.Port() == 0 || from.Is4() != to.Is4() ||
			!isUnicast(to) || !isUnicast(from) && !from.IsUnspecified() {
			return hop, otherKind
		}
		if !slices.Contains(n.Ports, local.Port()) {
			return hop, fmt.Sprintf("needs --port %d", local.Port())
		}
		var source netip.Addr
		hop.Link, source, ours = n.Path(hop.Local.Addr(), remote.Addr().WithZone(cmp.Or(remote.Addr().Zone(), local.Addr().Zone())))
		hop.Local = netip.AddrPortFrom(source, local.Port())
	default:
		return hop, otherKind
	}
	if !ours {
		return hop, "is on another interface"
	}
	if face.MTU < ndn.MaxPacketSize {
		hop.MTU = int(face.MTU)
	}
	return hop, ""
}

func isUnicast(a netip.Addr) bool {
	return !a.Is4In6() && (a.IsGlobalUnicast() || a.IsLinkLocalUnicast())
}

func withoutZone(end netip.AddrPort) netip.AddrPort {
	return netip.AddrPortFrom(end.Addr().WithZone(""), end.Port())
}
