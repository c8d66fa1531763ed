package topology

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// The papers' thresholds for a Rocketfuel router-level map.
const (
	hubDegree   = 5
	cacheDegree = 6
)

// serverName matches what ndnSIM's examples, and the maps that follow them, call a producer.
var serverName = regexp.MustCompile(`(?i)^(dst|dest|destination|server|prod|p\d)[-_]?\d*$`)

// rule picks nodes for a role. Of a list of rules, the first that picks any applies.
type rule struct {
	says  string
	picks func(node int) bool
}

func firstRule(nodes []int, rules ...rule) (picked []int, says string) {
	for _, r := range rules {
		if picked = slices.DeleteFunc(slices.Clone(nodes), func(i int) bool { return !r.picks(i) }); len(picked) > 0 {
			return picked, r.says
		}
	}
	return nodes, "every router"
}

// guessRoles chooses the producers, consumers and caches that no flag names, in a connected
// graph of routers. The rules give the papers' GEANT, Tiscali and WIDE scenarios.
func (d *draft) guessRoles(named namedNodes) {
	adjacent, all := d.Neighbours(), d.WithRole(Router)
	degree := func(i int) int { return len(adjacent[i]) }
	highest := degree(slices.MaxFunc(all, func(a, b int) int { return degree(a) - degree(b) }))
	// In an emulator, hosts have caches too.
	leaf := func(i int) bool { return d.isLeaf(i, adjacent) || d.emulated && degree(i) == 1 && highest > 1 }
	called := func(role Role) rule {
		return rule{"the nodes named " + role.String(), func(i int) bool { return strings.HasPrefix(strings.ToLower(d.Nodes[i].Label), role.String()) }}
	}
	pick := func(role Role, rules ...rule) []int {
		nodes, guess := named[role], ""
		if nodes == nil {
			// A guess keeps off the nodes that the other flag names, while any is left.
			nodes, _ = firstRule(d.stillRouters(all), rule{"", func(i int) bool { return !named.has(i) }})
			nodes, guess = firstRule(nodes, rules...)
		}
		d.assign(role, nodes, guess, named, adjacent)
		return nodes
	}

	producers := pick(Producer, called(Producer),
		rule{"the nodes of degree 1 named as servers", func(i int) bool { return d.emulated && leaf(i) && serverName.MatchString(d.Nodes[i].ID) }},
		rule{"the nodes marked as external", func(i int) bool { return d.external[d.Nodes[i].ID] }},
		rule{fmt.Sprintf("the nodes of degree 1 beside one of degree %d or more", hubDegree), func(i int) bool {
			return d.routerLevel && leaf(i) && degree(adjacent[i][0]) >= hubDegree
		}},
		rule{"the nodes of degree 2", func(i int) bool { return degree(i) == 2 }},
		rule{"the nodes of the highest degree", func(i int) bool { return degree(i) == highest }})
	free := rule{"the routers that have no producer", func(i int) bool { return !has(producers, i) }}
	if len(d.Nodes) == len(all) {
		free.says = "all the routers"
	}
	remaining := rule{"the remaining nodes of degree 1", func(i int) bool { return leaf(i) && free.picks(i) }}
	pick(Consumer, called(Consumer), remaining, free)
	if !d.sizes {
		d.giveCaches(firstRule(d.stillRouters(all),
			rule{fmt.Sprintf("the routers of degree %d or more", cacheDegree), func(i int) bool { return d.routerLevel && degree(i) >= cacheDegree }}, free))
	}
}
