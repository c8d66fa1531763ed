package agent

import (
	"slices"

	"github.com/utilcache/utilcache/loader"
)

var reachNames = []string{
	loader.ReachNone: "none", loader.ReachGeneric: "generic", loader.ReachTX: "tx", loader.ReachRedirect: "redirect",
}

// reach works out which XDP frames really leave by an interface. In doubt it
// claims less: that costs a trip through TC, where a wrong claim loses packets.
func reach(mode loader.Mode, override, linkType string, takesRedirects bool) loader.XDPReach {
	switch {
	case mode == "" || override == reachNames[loader.ReachNone]:
		return loader.ReachNone
	case mode == loader.Generic:
		return loader.ReachGeneric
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
