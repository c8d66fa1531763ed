package agent

import (
	"cmp"
	"slices"

	"github.com/utilcache/utilcache/internal/base/netdev"
	"github.com/utilcache/utilcache/internal/node/attach"
	"github.com/utilcache/utilcache/loader"
)

var xmitNames = []string{
	loader.XmitNone: "none", loader.XmitGeneric: "generic", loader.XmitTX: "tx", loader.XmitRedirect: "redirect",
}

// xmit works out which XDP frames really leave by an interface. In doubt it
// claims less: that costs a trip through TC, where a wrong claim loses packets.
func xmit(mode attach.Mode, override, linkType string, driver netdev.Driver) loader.XDPXmit {
	noHeaders, _ := driver.WhyNoHeaders()
	dropsRedirects, _ := driver.WhyNoRedirects()
	switch {
	case mode == "" || mode == attach.Off || override == xmitNames[loader.XmitNone]:
		return loader.XmitNone
	case mode == attach.Generic:
		return loader.XmitGeneric
	case linkType == "bond": // native XDP sees the slaves, which are no face's
		return loader.XmitNone
	case noHeaders != "":
		return loader.XmitNone
	case override != "":
		return loader.XDPXmit(slices.Index(xmitNames, override))
	case driver.Features&netdev.TakesRedirects != 0 && dropsRedirects == "":
		return loader.XmitRedirect
	case linkType == "veth":
		// A veth takes redirects exactly when its peer has GRO or native XDP,
		// and XDP_TX needs the same. Before Linux 6.3 there is no telling.
		return loader.XmitNone
	default:
		return loader.XmitTX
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
	if f.shaper = ""; f.mode != attach.Off && f.mode != "" {
		f.shaper = shapers[f.Ifindex]
	}
	if f.shaper != "" {
		f.XDP = loader.XmitNone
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
func lacksRedirect(mode attach.Mode, features uint64, known bool) bool {
	return mode == attach.Native && known && features&netdev.Redirects == 0
}

// limited narrows an XDP transmit mode for a node with such a driver. The datapath asks only
// where a frame goes, so none of the node's interfaces may take redirects.
func (f *face) limited(r loader.XDPXmit) loader.XDPXmit {
	if f.noRedirects {
		return min(r, loader.XmitTX)
	}
	return r
}
