package agent

import (
	"errors"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/utilcache/utilcache/internal/base/pathmtu"
	"github.com/utilcache/utilcache/loader"
)

const (
	// pathLookups bounds the peers whose path is looked up in one poll. They take turns.
	pathLookups = 512
	// pathMemory is how long a narrow path is followed after its peer's lease,
	// for when the peer returns. The kernel keeps a learnt MTU as long.
	pathMemory = 10 * time.Minute
)

// pathKey is the way to a peer. Its ports have no bearing on it.
type pathKey struct {
	ifindex       int
	local, remote netip.Addr
}

type peerPath struct {
	mtu           int // 0 unless below the interface's
	seen, checked time.Time
}

// paths is what the table of path MTUs was made from.
type paths struct {
	peers  map[pathKey]peerPath
	routes *pathmtu.Table // nil while the datapath's table is out of date
}

// lookUpPaths asks the kernel for the MTU to each peer, since it announces none that it learns from ICMP.
func (a *Agent) lookUpPaths(peers []loader.Peer) {
	now, known := time.Now(), a.paths.peers
	for _, p := range peers {
		if p.Remote.IsValid() {
			key := pathKey{p.Ifindex, p.Local.Addr(), p.Remote.Addr()}
			known[key] = peerPath{known[key].mtu, now, known[key].checked}
		}
	}
	for key, p := range known {
		if p.seen.Before(now) && (p.mtu == 0 || now.Sub(p.seen) > pathMemory) {
			delete(known, key)
			if p.mtu != 0 {
				a.paths.routes = nil
			}
		}
	}
	turns := slices.SortedFunc(maps.Keys(known), func(x, y pathKey) int { return known[x].checked.Compare(known[y].checked) })
	for _, key := range turns[:min(len(turns), pathLookups)] {
		mtu := a.peerMTU(key)
		if mtu != known[key].mtu {
			a.paths.routes = nil
		}
		known[key] = peerPath{mtu, known[key].seen, now}
	}
}

// peerMTU returns 0 unless the path to a peer is narrower than its interface.
func (a *Agent) peerMTU(key pathKey) int {
	i := slices.IndexFunc(a.faces, func(f face) bool { return f.Open && f.Ifindex == key.ifindex })
	if i < 0 {
		return 0
	}
	options := netlink.RouteGetOptions{SrcAddr: key.local.AsSlice()}
	if key.remote.IsLinkLocalUnicast() {
		options.OifIndex = key.ifindex
	}
	routes, err := a.host.RouteGetWithOptions(key.remote.AsSlice(), &options)
	if err != nil || len(routes) == 0 {
		return 0
	}
	if mtu := narrowed(a.faces[i].MTU, routes[0].MTU, a.linkMTUs[routes[0].LinkIndex]); mtu < a.faces[i].MTU {
		return mtu
	}
	return 0
}

// narrowed returns the least of some MTUs, of which 0 stands for none.
func narrowed(mtu int, limits ...int) int {
	for _, limit := range limits {
		if limit != 0 {
			mtu = min(mtu, max(limit, minMTU))
		}
	}
	return mtu
}

// writePaths gives the datapath the narrow paths to on-demand faces, if they have changed.
func (a *Agent) writePaths(node *loader.Node) error {
	var links []pathmtu.Link
	for _, f := range a.faces {
		if f.Open && !f.detached {
			for _, device := range f.stack() {
				links = append(links, pathmtu.Link{Device: device, Ifindex: f.Ifindex, MTU: f.MTU})
			}
		}
	}
	routes, err := a.host.routes.Narrow(links)
	if routes == a.paths.routes {
		return err
	}
	table := routes.Clone()
	for key, p := range a.paths.peers {
		peer := pathmtu.Destination{Ifindex: key.ifindex, Prefix: netip.PrefixFrom(key.remote, key.remote.BitLen())}
		if routed := routes.MTU(peer); p.mtu != 0 && (routed == 0 || p.mtu < routed) {
			table.Add(peer, p.mtu, pathmtu.AnyTable)
		}
	}
	var all []loader.Path
	for d, mtu := range table.All() {
		all = append(all, loader.Path{Ifindex: d.Ifindex, Prefix: d.Prefix, MTU: max(mtu, minMTU)})
	}
	setErr := node.SetPaths(all)
	if setErr == nil {
		a.paths.routes = routes
	}
	return errors.Join(err, setErr)
}
