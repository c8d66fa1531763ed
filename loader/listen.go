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
	DefaultIdle     = 10 * time.Minute
)

// maxOwnAddresses has room for a host that holds a whole /16.
const maxOwnAddresses = 1 << 17

func (l *Listen) idle() time.Duration { return cmp.Or(l.Idle, DefaultIdle) }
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

// welcomes is the datapath's rule, for an on-demand face that it took in under an earlier one.
func (l *Listen) welcomes(p Peer) bool {
	allows := func(prefix netip.Prefix) bool { return prefix.Contains(p.Remote.Addr()) }
	return (len(l.Allow) == 0 || slices.ContainsFunc(l.Allow, allows)) &&
		(!p.Local.IsValid() || slices.Contains(l.Addresses, p.Local.Addr()))
}

// sizeListening gives room to the tries that say who is welcome.
func sizeListening(spec *ebpf.CollectionSpec, c Config, constants *datapath.Config) {
	for _, f := range c.Faces {
		if f.Listen != nil {
			constants.Listens = 1
			spec.Maps[datapath.MapOwnAddresses].MaxEntries = maxOwnAddresses
			spec.Maps[datapath.MapAllowed].MaxEntries += 2 * MaxAllowed // room to replace them all
		}
	}
}

// listenPrefix is an entry in one of the tries that say who is welcome.
type listenPrefix struct {
	trie string
	key  datapath.PathKey
}

// writeListening brings those tries up to n.faces.
func (n *Node) writeListening() (err error) {
	now := map[listenPrefix]bool{}
	for i, f := range n.faces {
		if f.Listen == nil {
			continue
		}
		add := func(trie string, prefix netip.Prefix) {
			now[listenPrefix{trie, Path{Ifindex: int(n.faceID(i)), Prefix: prefix}.key()}] = true
		}
		for _, prefix := range f.Listen.Allow {
			add(datapath.MapAllowed, prefix)
		}
		for _, addr := range f.Listen.Addresses {
			add(datapath.MapOwnAddresses, netip.PrefixFrom(addr, addr.BitLen()))
		}
	}
	for p := range now {
		if !n.prefixes[p] {
			err = errors.Join(err, n.maps[p.trie].Put(p.key, uint32(0)))
		}
	}
	for p := range n.prefixes {
		if !now[p] {
			err = errors.Join(err, unlessGone(n.maps[p.trie].Delete(p.key)))
		}
	}
	if err != nil {
		return fmt.Errorf("write whom faces listen to: %w", err)
	}
	n.prefixes = now
	return nil
}
