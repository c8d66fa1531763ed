package replay

import (
	"bytes"
	"slices"

	"github.com/utilcache/utilcache/loader"
	"github.com/utilcache/utilcache/ndn"
)

// prefixes returns every prefix of a name, from the empty one to the whole.
func prefixes(name ndn.Name) []ndn.Name {
	all := []ndn.Name{{}}
	var built ndn.Name
	for typ, value := range name.Components() {
		built = ndn.AppendComponent(built, typ, value)
		all = append(all, name[:len(built)])
	}
	return all
}

// cover returns a few routes under which each wanted name leaves by its face.
// Names that differ only beyond the longest prefix allowed share a route.
func cover(wanted []loader.Route) []loader.Route {
	slices.SortStableFunc(wanted, func(a, b loader.Route) int { return bytes.Compare(a.Prefix, b.Prefix) })
	return coverUnder(nil, 0, wanted, -1)
}

// coverUnder covers sorted names that share a prefix of depth components.
func coverUnder(prefix ndn.Name, depth int, wanted []loader.Route, inherited int) (routes []loader.Route) {
	if len(prefix) > loader.MaxPrefix || !slices.ContainsFunc(wanted, func(r loader.Route) bool { return r.Face != inherited }) {
		return nil
	}
	face := commonest(wanted)
	if prefix.Equal(wanted[0].Prefix) {
		face, wanted = wanted[0].Face, wanted[1:]
	}
	if face != inherited {
		routes = append(routes, loader.Route{Prefix: prefix, Face: face})
	}
	for len(wanted) > 0 {
		child, n := prefixes(wanted[0].Prefix)[depth+1], 1
		for n < len(wanted) && bytes.HasPrefix(wanted[n].Prefix, child) {
			n++
		}
		routes = append(routes, coverUnder(child, depth+1, wanted[:n], face)...)
		wanted = wanted[n:]
	}
	return routes
}

func commonest(routes []loader.Route) int {
	var votes [maxFaces]int
	for _, r := range routes {
		votes[r.Face]++
	}
	return slices.Index(votes[:], slices.Max(votes[:]))
}
