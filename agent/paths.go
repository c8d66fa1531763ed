package agent

import (
	"cmp"

	"github.com/utilcache/utilcache/internal/base/pathmtu"
	"github.com/utilcache/utilcache/loader"
)

// narrowed returns the least of some MTUs, of which 0 stands for none.
func narrowed(mtu int, limits ...int) int {
	for _, limit := range limits {
		if limit != 0 {
			mtu = min(mtu, max(limit, minMTU))
		}
	}
	return mtu
}

// writePaths gives the datapath the narrow paths to on-demand faces.
func (a *Agent) writePaths(node *loader.Node) error {
	var links []pathmtu.Link
	for _, f := range a.faces {
		if f.Open && !f.detached {
			for _, device := range f.stack() {
				links = append(links, pathmtu.Link{Device: device, DeviceMTU: cmp.Or(a.linkMTUs[device], f.MTU), Ifindex: f.Ifindex, MTU: f.MTU})
			}
		}
	}
	mtus, err := a.paths.Narrow(a.host.route, links, loader.MaxPaths)
	if err != nil {
		return err
	}
	var all []loader.Path
	for d, mtu := range mtus {
		all = append(all, loader.Path{Ifindex: d.Ifindex, Prefix: d.Prefix, MTU: max(mtu, minMTU)})
	}
	return node.SetPaths(all)
}
