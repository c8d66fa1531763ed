package topology

import (
	"path"
	"slices"
	"strings"

	"github.com/utilcache/utilcache/internal/base/printable"
)

// namedNodes has, by role, the nodes that --consumers and --producers match, in order; nil where there is no flag.
type namedNodes [Producer + 1][]int

func (n namedNodes) has(node int) bool { return has(n[Consumer], node) || has(n[Producer], node) }

func (n namedNodes) or(role Role, otherwise []int) []int {
	if n[role] == nil {
		return otherwise
	}
	return n[role]
}

// named matches the flags against the nodes: by id, or else by label, or else as patterns of either.
func (d *draft) named() (named namedNodes) {
	// A slash is a letter like any in a name, and no pattern of paths would match it.
	unslash := strings.NewReplacer("/", "\x00").Replace
	for role, patterns := range [][]string{Consumer: d.options.Consumers, Producer: d.options.Producers} {
		for _, pattern := range patterns {
			matches := func(name string) bool { ok, _ := path.Match(unslash(pattern), unslash(name)); return ok }
			var nodes []int
			if i, ok := d.byID[pattern]; ok {
				nodes = []int{i}
			} else if nodes = d.where(func(n Node) bool { return n.Label == pattern }); nodes == nil {
				nodes = d.where(func(n Node) bool { return matches(n.ID) || matches(n.Label) })
			}
			if nodes == nil {
				d.failf("--%ss %q matches no node; the connected nodes are %s", Role(role), pattern, d.labels(d.where(func(Node) bool { return true })))
			}
			named[role] = append(named[role], nodes...)
		}
		slices.Sort(named[role])
		named[role] = slices.Compact(named[role])
	}
	if count := d.options.Custodians; count > 0 {
		adjacent, routers := d.Neighbours(), d.WithRole(Router)
		slices.SortStableFunc(routers, func(a, b int) int { return len(adjacent[b]) - len(adjacent[a]) })
		if named[Producer] = slices.Sorted(slices.Values(routers[:min(count, len(routers))])); count > len(routers) {
			d.failf("--custodians %d is more than its %s", count, printable.Count(len(routers), "router"))
		}
	}
	return named
}

func (d *draft) labels(nodes []int) string {
	var labels []string
	for _, i := range nodes {
		labels = append(labels, d.Nodes[i].Label)
	}
	return printable.FirstFew(labels)
}
