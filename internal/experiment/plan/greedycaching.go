package plan

import (
	"cmp"
	"context"
	"slices"
)

// greedyCaching visits the caches from the consumers towards the custodians, and fills
// each with what is most asked for in the misses of those before it. With one custodian
// the routes have no cycle, and this is the paper's Algorithm 1. With more it is
// Algorithm 2: requests that cross a feedback arc are not counted beyond it.
func (p *problem) greedyCaching(ctx context.Context) (*Placement, error) {
	routes := p.routes()
	order := feedbackOrder(len(p.sizes), arcsOf(routes))
	position := make([]int, len(order))
	for i, node := range order {
		position[node] = i
	}
	// reach is how many of a route's caches come before its first feedback arc.
	reach := map[*route]int{}
	for _, r := range routes {
		nodes, k := r.path.Nodes, 0
		for i := 1; k < len(r.caches) && position[nodes[i-1]] < position[nodes[i]]; i++ {
			if nodes[i] == r.caches[k] {
				k++
			}
		}
		reach[r] = k
	}
	holders := make(copies, len(p.items))
	for i, node := range order {
		p.progress.Stage(greedyCaching, i, len(order))
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		if p.sizes[node] > 0 {
			for _, o := range top(p.misses(node, holders, reach), p.sizes[node]) {
				holders[o.content] = append(holders[o.content], node)
			}
		}
	}
	return holders.placement(p.sizes), nil
}

// misses returns the rate at which each content's requests reach a node.
func (p *problem) misses(node int, holders copies, reach map[*route]int) (rates []offer) {
	unheld := map[*bundle]float64{}
	for content, it := range p.items {
		share, known := unheld[it.bundle]
		if held := holders[content]; !known || len(held) > 0 {
			share = 0
			for _, f := range it.flows {
				if k := slices.Index(f.caches, node); k >= 0 && k < reach[f.route] && f.first(held, 0) > k {
					share += f.share
				}
			}
			if len(held) == 0 {
				unheld[it.bundle] = share
			}
		}
		rates = append(rates, offer{gain: it.rate * share, content: int32(content)})
	}
	return rates
}

// top returns the n best offers that are worth anything.
func top(all []offer, n int) []offer {
	all = slices.DeleteFunc(all, func(o offer) bool { return o.gain <= 0 })
	slices.SortFunc(all, func(a, b offer) int { return cmp.Or(cmp.Compare(b.gain, a.gain), cmp.Compare(a.content, b.content)) })
	return all[:min(n, len(all))]
}

// routes returns each route in use once.
func (p *problem) routes() (routes []*route) {
	bundles, seen := map[*bundle]bool{}, map[*route]bool{}
	for _, it := range p.items {
		if bundles[it.bundle] {
			continue
		}
		bundles[it.bundle] = true
		for _, f := range it.flows {
			if !seen[f.route] {
				seen[f.route], routes = true, append(routes, f.route)
			}
		}
	}
	return routes
}

// arc is a link in the direction that Interests take.
type arc struct{ from, to int }

func arcsOf(routes []*route) map[arc]bool {
	arcs := map[arc]bool{}
	for _, r := range routes {
		for i := range r.path.Links {
			arcs[arc{r.path.Nodes[i], r.path.Nodes[i+1]}] = true
		}
	}
	return arcs
}

// feedbackOrder orders nodes so that few arcs lead backwards, and none if there is no
// cycle. It is the heuristic of Eades, Lin and Smyth: sinks go last and sources first;
// failing those, the node whose arcs out most outnumber its arcs in goes first.
func feedbackOrder(nodes int, arcs map[arc]bool) []int {
	next, previous := make([][]int, nodes), make([][]int, nodes)
	out, in, left := make([]int, nodes), make([]int, nodes), make([]int, nodes)
	for a := range arcs {
		next[a.from], previous[a.to] = append(next[a.from], a.to), append(previous[a.to], a.from)
		out[a.from]++
		in[a.to]++
	}
	for node := range left {
		left[node] = node
	}
	urgency := func(node int) int {
		switch {
		case out[node] == 0:
			return nodes + 1
		case in[node] == 0:
			return nodes
		}
		return out[node] - in[node]
	}
	var head, tail []int
	for len(left) > 0 {
		node := slices.MaxFunc(left, func(a, b int) int { return cmp.Compare(urgency(a), urgency(b)) })
		left = slices.DeleteFunc(left, func(n int) bool { return n == node })
		if out[node] == 0 {
			tail = append(tail, node)
		} else {
			head = append(head, node)
		}
		for _, n := range next[node] {
			in[n]--
		}
		for _, n := range previous[node] {
			out[n]--
		}
	}
	slices.Reverse(tail)
	return append(head, tail...)
}
