package agent

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/utilcache/utilcache/internal/base/faceuri"
	"github.com/utilcache/utilcache/loader"
)

// Listen gives a face on demand to any neighbour on an interface.
type Listen struct {
	Interface string        `yaml:"interface"`
	Allow     []string      `yaml:"allow,omitempty"` // IP prefixes or addresses; everyone when empty
	Idle      time.Duration `yaml:"idle,omitempty"`  // a face that is silent for this long is gone
	MaxFaces  int           `yaml:"max_faces,omitempty"`
}

// OnDemandFace is a face that Listen has made.
type OnDemandFace struct {
	Face        string  `json:"face"` // the Name of the FaceStatus that counts its traffic
	Interface   string  `json:"interface"`
	Local       string  `json:"local,omitempty"` // over UDP
	Remote      string  `json:"remote"`
	IdleSeconds float64 `json:"idle_seconds"`
}

// listenPrefix and an interface's name make the name of the face that listens there.
const listenPrefix = "listen@"

func listenKey(i int, field string) string { return fmt.Sprintf("listen[%d].%s", i, field) }

func (c *Config) listenIndex(iface string) int {
	return slices.IndexFunc(c.Listen, func(l Listen) bool { return l.Interface == iface })
}

func (c *Config) checkListen() error {
	total := 0
	for i, l := range c.Listen {
		total += cmp.Or(l.MaxFaces, loader.DefaultOnDemand)
		switch {
		case c.forwarder() == loader.ForwarderPresent:
			return c.source.errorf("listen", "a front cache leaves faces on demand to its forwarder; remove listen, or front and forwarder")
		case c.isFront():
			return c.source.errorf("listen", "is for a router, and with no routes this is a front cache; add a route, or set forwarder: no")
		case l.Interface == "":
			return c.source.errorf(listenKey(i, "interface"), "is missing; name one that `ip link` shows")
		case c.listenIndex(l.Interface) < i:
			return c.source.errorf(listenKey(i, "interface"), "%q is already listened on; keep one entry for it", l.Interface)
		case c.faceIndex(listenPrefix+l.Interface) >= 0:
			return c.source.errorf(listenKey(i, "interface"), "its on-demand faces are counted as %q, which is the name of a face; rename that", listenPrefix+l.Interface)
		case l.Idle != 0 && l.Idle < time.Millisecond || l.Idle > loader.MaxIdle:
			return c.source.errorf(listenKey(i, "idle"), "%v is out of range; use a time from 1ms to %.0fh", l.Idle, loader.MaxIdle.Hours())
		case l.MaxFaces < 0 || total > loader.MaxOnDemand:
			return c.source.errorf(listenKey(i, "max_faces"), "is out of range; use at least 1, and at most %d over all interfaces", loader.MaxOnDemand)
		case len(l.Allow) > loader.MaxAllowed:
			return c.source.errorf(listenKey(i, "allow"), "has %d entries; keep at most %d", len(l.Allow), loader.MaxAllowed)
		}
		if j := slices.IndexFunc(l.Allow, func(text string) bool { return !parseAllowed(text).IsValid() }); j >= 0 {
			return c.source.errorf(listenKey(i, fmt.Sprintf("allow[%d]", j)), "%q is not an IP prefix; write it as in 192.0.2.0/24 or 2001:db8::/64", l.Allow[j])
		}
		if err := c.checkName(listenKey(i, "interface"), l.Interface); err != nil {
			return err
		}
	}
	return nil
}

// parseAllowed returns a prefix that is not valid if text is neither a prefix nor an address.
func parseAllowed(text string) netip.Prefix {
	if addr, err := netip.ParseAddr(text); err == nil {
		return netip.PrefixFrom(addr.Unmap(), addr.Unmap().BitLen())
	}
	prefix, _ := netip.ParsePrefix(text)
	return prefix.Masked()
}

func (l Listen) compile() *loader.Listen {
	compiled := &loader.Listen{Idle: l.Idle, MaxFaces: l.MaxFaces}
	for _, text := range l.Allow {
		compiled.Allow = append(compiled.Allow, parseAllowed(text))
	}
	return compiled
}

// listeningAt returns a copy of l, if there is one, with an interface's addresses.
func listeningAt(l *loader.Listen, addrs []netlink.Addr) *loader.Listen {
	if l == nil {
		return nil
	}
	now := *l
	now.Addresses = nil
	for _, a := range addrs {
		if addr, ok := netip.AddrFromSlice(a.IP); ok {
			now.Addresses = append(now.Addresses, addr.Unmap())
		}
	}
	return &now
}

func (s *Status) listOnDemand(node *loader.Node) error {
	if s.Front { // its peers are the forwarder's faces
		return nil
	}
	onDemand, err := node.OnDemandFaces()
	for _, g := range onDemand {
		if g.Face >= len(s.Faces) {
			continue
		}
		peer := OnDemandFace{Face: s.Faces[g.Face].Name, Interface: s.Faces[g.Face].Interface, Remote: faceuri.Ether(g.MAC), IdleSeconds: g.Idle.Seconds()}
		if g.Remote.IsValid() {
			peer.Local, peer.Remote = faceuri.UDP(g.Local), faceuri.UDP(g.Remote)
		}
		s.OnDemandFaces = append(s.OnDemandFaces, peer)
	}
	return err
}
