package agent

import (
	"cmp"
	"slices"

	"github.com/utilcache/utilcache/internal/base/netdev"
	"github.com/utilcache/utilcache/loader"
)

var reachNames = []string{
	loader.ReachNone: "none", loader.ReachGeneric: "generic", loader.ReachTX: "tx", loader.ReachRedirect: "redirect",
}

// reach works out which XDP frames really leave by an interface. In doubt it
// claims less: that costs a trip through TC, where a wrong claim loses packets.
func reach(mode loader.Mode, override, linkType string, takesRedirects bool) loader.XDPReach {
	switch {
	case mode == "" || mode == loader.Off || override == reachNames[loader.ReachNone]:
		return loader.ReachNone
	case mode == loader.Generic:
		return loader.ReachGeneric
	case linkType == "bond": // native XDP sees the slaves, which are no face's
		return loader.ReachNone
	case override != "":
		return loader.XDPReach(slices.Index(reachNames, override))
	case takesRedirects:
		return loader.ReachRedirect
	case linkType == "veth":
		// A veth takes redirects exactly when its peer has GRO or native XDP,
		// and XDP_TX needs the same. Before Linux 6.3 there is no telling.
		return loader.ReachNone
	default:
		return loader.ReachTX
	}
}

// shapers returns the kind of shaping qdisc on each of the faces' interfaces that
// has one, itself or on a VLAN device that a face uses.
func shapers(faces []face, qdiscs netdev.Qdiscs, vlans map[int]map[uint16]int) map[int]string {
	kinds := map[int]string{}
	for i := range faces {
		f := &faces[i]
		if kind := cmp.Or(qdiscs.Shaper(f.Ifindex), qdiscs.Shaper(vlans[f.Ifindex][f.VLAN])); kind != "" {
			kinds[f.Ifindex] = kind
		}
	}
	return kinds
}

// followShaping leaves a shaped interface to TC, since no qdisc sees what XDP sends.
func (f *face) followShaping(shapers map[int]string) {
	if f.shaper = ""; f.mode != loader.Off && f.mode != "" {
		f.shaper = shapers[f.Ifindex]
	}
	if f.shaper != "" {
		f.XDP = loader.ReachNone
	}
}

// logShaping tells of each interface that has become shaped.
func (a *Agent) logShaping(before []face) {
	told := map[int]bool{}
	for i := range a.faces {
		if f := &a.faces[i]; f.shaper != "" && before[i].shaper == "" && !told[f.Ifindex] {
			told[f.Ifindex] = true
			a.log.Info("leaving the interface to TC, which is slower: XDP would bypass its shaping qdisc", "interface", f.config.Interface, "qdisc", f.shaper)
		}
	}
}

// lacksRedirect reports whether a driver runs the node's XDP but would lose a frame sent to another interface.
func lacksRedirect(mode loader.Mode, features uint64, known bool) bool {
	return mode == loader.Native && known && features&netdev.Redirects == 0
}

// limited narrows a reach for a node with such a driver. The datapath asks only
// where a frame goes, so none of the node's interfaces may take redirects.
func (f *face) limited(r loader.XDPReach) loader.XDPReach {
	if f.noRedirects {
		return min(r, loader.ReachTX)
	}
	return r
}
