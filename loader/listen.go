package loader

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/cilium/ebpf"

	"github.com/utilcache/utilcache/internal/node/datapath"
)

// Listen says who gets an on-demand face, and for how long. A zero Idle or MaxFaces stands for its default.
type Listen struct {
	Addresses []netip.Addr   // of this host, at whose port 6363 it listens
	Allow     []netip.Prefix // if any, only these senders, and so none over Ethernet
	Idle      time.Duration
	MaxFaces  int
}

// Limits and defaults of Listen.
const (
	MaxOnDemand     = 65536 // on-demand faces, over all interfaces
	MaxAllowed      = 1024  // prefixes for one face
	MaxIdle         = 30 * 24 * time.Hour
	DefaultOnDemand = 1024
	defaultIdle     = 10 * time.Minute
)

// maxOwnAddresses has room for a host that holds a whole /16.
const maxOwnAddresses = 1 << 17

func (l *Listen) idle() time.Duration { return cmp.Or(l.Idle, defaultIdle) }
func (l *Listen) maxFaces() int       { return cmp.Or(l.MaxFaces, DefaultOnDemand) }

func (l *Listen) validate() error {
	switch {
	case l.idle() < time.Millisecond || l.idle() > MaxIdle:
		return fmt.Errorf("its idle time is %v; it must be from 1ms to %v", l.Idle, MaxIdle)
	case l.MaxFaces < 0 || l.MaxFaces > MaxOnDemand:
		return fmt.Errorf("it takes %d on-demand faces; that must be from 1 to %d", l.MaxFaces, MaxOnDemand)
	case len(l.Allow) > MaxAllowed || slices.ContainsFunc(l.Allow, func(p netip.Prefix) bool { return !p.IsValid() }):
		return fmt.Errorf("it can allow up to %d prefixes, which must be valid", MaxAllowed)
	case slices.Contains(l.Addresses, netip.Addr{}):
		return errors.New("one of its addresses is not valid")
	}
	return nil
}

// accepts is the datapath's rule, for an on-demand face that it took in under an earlier one.
func (l *Listen) accepts(p Peer) bool {
	allows := func(prefix netip.Prefix) bool { return prefix.Contains(p.Remote.Addr()) }
	return (len(l.Allow) == 0 || slices.ContainsFunc(l.Allow, allows)) &&
		(!p.Local.IsValid() || slices.Contains(l.Addresses, p.Local.Addr()))
}

// sizeListening gives room to the tries that say who gets a face.
func sizeListening(spec *ebpf.CollectionSpec, c Config, constants *datapath.Config) {
	for _, f := range c.Faces {
		if f.Listen != nil {
			constants.Listens = 1
			spec.Maps[datapath.MapOwnAddresses].MaxEntries = maxOwnAddresses
			spec.Maps[datapath.MapAllowed].MaxEntries += 2 * MaxAllowed // room to replace them all
		}
	}
}

// writeListening brings those tries up to n.faces. A channel's id stands where a path has its ifindex.
func (n *Node) writeListening() error {
	allowed, own := trie{}, trie{}
	for i, f := range n.faces {
		if f.Listen == nil {
			continue
		}
		for _, prefix := range f.Listen.Allow {
			allowed[Path{Ifindex: int(n.faceID(i)), Prefix: prefix}.key()] = 0
		}
		for _, addr := range f.Listen.Addresses {
			own[Path{Ifindex: int(n.faceID(i)), Prefix: netip.PrefixFrom(addr, addr.BitLen())}.key()] = 0
		}
	}
	return errors.Join(n.writeTrie(datapath.MapAllowed, allowed), n.writeTrie(datapath.MapOwnAddresses, own))
}
