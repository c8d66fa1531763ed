package plan

import "slices"

// Figures are what a placement is expected to do, named as in a run's results.
type Figures struct {
	Gain            float64 `json:"gain"`
	HitRatio        float64 `json:"hit_ratio"`
	LatencyMS       float64 `json:"latency_ms"`
	LinkCost        float64 `json:"link_cost"`
	NoCacheLinkCost float64 `json:"no_cache_link_cost"`
}

// copies lists by content the nodes that hold it.
type copies [][]int

// first returns the position on a route of the first of some nodes, from a position on,
// or else the position of the producer.
func (r *route) first(holders []int, from int) int {
	for from < len(r.caches) && !slices.Contains(holders, r.caches[from]) {
		from++
	}
	return from
}

// placement lists by node what copies lists by content.
func (c copies) placement(sizes []int) *Placement {
	held := &Placement{Sizes: slices.Clone(sizes), Contents: make([][]int32, len(sizes))}
	for content, holders := range c {
		for _, node := range holders {
			held.Contents[node] = append(held.Contents[node], int32(content))
		}
	}
	return held
}

// evaluate follows every request to the first node that holds its content.
func (p *problem) evaluate(held *Placement) Figures {
	holders := make(copies, len(p.items))
	for node, contents := range held.Contents {
		for _, content := range contents {
			holders[content] = append(holders[content], node)
		}
	}
	var sum Figures
	for content, it := range p.items {
		for _, f := range it.flows {
			rate, cost, links := it.rate*f.share, f.cost+it.origin, f.path.Links
			if k := f.first(holders[content], 0); k < len(f.caches) {
				cost, links = f.cost-f.upstream[k], links[:slices.Index(f.path.Nodes, f.caches[k])]
				sum.HitRatio += rate
			}
			sum.LinkCost += rate * cost
			sum.NoCacheLinkCost += rate * (f.cost + it.origin)
			for _, link := range links {
				sum.LatencyMS += 2 * rate * p.topology.Links[link].Delay
			}
		}
	}
	if sum.NoCacheLinkCost > 0 {
		sum.Gain = 1 - sum.LinkCost/sum.NoCacheLinkCost
	}
	return sum
}

// uncached returns the mean cost with no caches, the papers' C₀.
func (p *problem) uncached() float64 { return p.evaluate(new(Placement)).NoCacheLinkCost }
