// Package result works out the figures of runs, summarizes them over seeds, and writes them as tables, CSV and JSON.
package result

import (
	"cmp"
	"context"
	"strings"
	"time"

	"github.com/utilcache/utilcache/internal/experiment/scenario"
	"github.com/utilcache/utilcache/internal/experiment/topology"
)

// Counts is what a command saw of the measured requests.
type Counts struct {
	// Served counts by node the requests that it answered: a router's hits, a producer's load.
	Served []uint64
	// Data counts by link the Data packets that crossed it, either way.
	Data []uint64
	// Probed counts those of them that came for probes, and so add no latency. The lab cannot tell them apart.
	Probed []uint64
	// ContentCost sums Scenario.ContentCost over the Data that producers sent.
	ContentCost uint64
	// Surcharge is what the Data paid on links beyond their costs before any event.
	Surcharge float64
	// Totals is nil unless the scenario is Tallied.
	Totals *Totals
	// Lost counts the Interests that got no Data. It is nil where none can be lost.
	Lost *uint64
	// Elapsed is the time that the measured requests took.
	Elapsed time.Duration
}

// NewCounts returns zero counts for the scenario's nodes and links.
func NewCounts(s *scenario.Scenario) *Counts {
	links := len(s.Topology.Links)
	return &Counts{Served: make([]uint64, len(s.Topology.Nodes)), Data: make([]uint64, links), Probed: make([]uint64, links)}
}

// Add takes in the counts of a stretch of the run of s, during which events had made it now.
func (c *Counts) Add(stretch *Counts, s, now *scenario.Scenario) {
	for i, served := range stretch.Served {
		c.Served[i] += served
	}
	for i, data := range stretch.Data {
		c.Data[i] += data
		c.Surcharge += float64(data) * (float64(now.Topology.Links[i].Cost) - float64(s.Topology.Links[i].Cost))
	}
	for i, probed := range stretch.Probed {
		c.Probed[i] += probed
	}
	c.ContentCost += stretch.ContentCost
}

// Result is one run of one policy. Its means are over the requests that were
// answered, so that a loss does not pass for a saving. Where objects have segments,
// Requests, Hits, HitRatio and Lost count objects, and the other figures segments.
type Result struct {
	Policy            string  `json:"policy"`
	Requests          uint64  `json:"requests"`
	Hits              uint64  `json:"hits"`
	HitRatio          float64 `json:"hit_ratio"`
	LatencyMS         float64 `json:"latency_ms"`
	LinkCost          float64 `json:"link_cost"`
	Gain              float64 `json:"gain"`
	RequestsPerSecond float64 `json:"requests_per_second"`
	Lost              *uint64 `json:"lost,omitempty"`
	MeanHops          float64 `json:"mean_hops"`
	ProducerLoad      float64 `json:"producer_load"`
	NoCacheLinkCost   float64 `json:"no_cache_link_cost"`

	Topology   string   `json:"topology"`
	Trace      string   `json:"trace,omitempty"`
	Zipf       *float64 `json:"zipf,omitempty"`
	CacheRatio float64  `json:"cache_ratio"`
	Slots      int      `json:"slots"`
	Contents   int      `json:"contents"`
	Warmup     int64    `json:"warmup"`
	Run        int      `json:"run"`
	Seed       uint64   `json:"seed"`

	// ByteHitRatio is nil unless objects have segments or sizes.
	ByteHitRatio *float64 `json:"byte_hit_ratio,omitempty"`
	// Segments counts those that the requests asked for. It is nil unless objects have several.
	Segments *uint64 `json:"segments,omitempty"`
	// These are nil unless CacheSize or Sizes is given, or bytes are optimized.
	CacheSize *int64  `json:"cache_size,omitempty"`
	Sizes     *string `json:"sizes,omitempty"`
	Optimize  *string `json:"optimize,omitempty"`
	// These are the lab's alone: the releases of Linux that it ran on, the fraction of the hits that each hook served, and the kind of link.
	Kernel      *string  `json:"kernel,omitempty"`
	XDPHitShare *float64 `json:"xdp_hit_share,omitempty"`
	TCHitShare  *float64 `json:"tc_hit_share,omitempty"`
	Transport   *string  `json:"transport,omitempty"`
	// Series has a step for each Options.Every measured requests, and one for any left over.
	Series []Step `json:"series,omitempty"`
	// Workloads is in the order of Options.Workloads.
	Workloads []Workload `json:"workloads,omitempty"`

	// Summary is over the runs that differ from this one only in seed, if there are any.
	Summary *Summary `json:"summary,omitempty"`
	Nodes   []Node   `json:"nodes,omitempty"`
	Links   []Link   `json:"links,omitempty"`

	variant int // once arranged
	group   int // its index among the Groups of a whole sweep, once arranged
}

// Measures are a Result's figures for a part of its requests.
type Measures struct {
	Hits            uint64   `json:"hits"`
	HitRatio        float64  `json:"hit_ratio"`
	ByteHitRatio    *float64 `json:"byte_hit_ratio,omitempty"`
	LatencyMS       float64  `json:"latency_ms"`
	LinkCost        float64  `json:"link_cost"`
	Gain            float64  `json:"gain"`
	Lost            *uint64  `json:"lost,omitempty"`
	MeanHops        float64  `json:"mean_hops"`
	ProducerLoad    float64  `json:"producer_load"`
	NoCacheLinkCost float64  `json:"no_cache_link_cost"`
}

// Step measures the requests since the step before.
type Step struct {
	Requests uint64 `json:"requests"` // measured so far
	Measures
}

// Workload measures one workload's requests.
type Workload struct {
	Name     string `json:"name"`
	Requests uint64 `json:"requests"`
	Measures
}

// Node is one node's part in a run.
type Node struct {
	ID     string `json:"id"`
	Label  string `json:"label"`
	Role   string `json:"role"`
	Cache  int    `json:"cache"`
	Served uint64 `json:"served"`
}

// Link is one link's part in a run.
type Link struct {
	A       string  `json:"a"`
	B       string  `json:"b"`
	DelayMS float64 `json:"delay_ms"`
	Cost    uint32  `json:"cost"`
	Data    uint64  `json:"data"`
}

// Of works out a run's figures.
func Of(ctx context.Context, s *scenario.Scenario, policy string, c *Counts) (Result, error) {
	noCacheCost, segments, err := s.Uncached(ctx)
	if err != nil {
		return Result{}, err
	}
	t := s.Topology
	r := Result{
		Policy: policy, Requests: uint64(s.Requests), Lost: c.Lost, NoCacheLinkCost: noCacheCost,
		RequestsPerSecond: quotient(float64(s.Requests), c.Elapsed.Seconds()),
		Topology:          asText(t.Name), Trace: asText(s.Options.Trace), CacheRatio: s.CacheRatio, Slots: s.Topology.Slots(),
		Contents: s.Distinct(), Warmup: s.Warmup, Run: s.Run, Seed: s.Seed,
	}
	if !s.Traced() {
		r.Zipf = new(s.Zipf)
	}
	if s.Segmented() {
		r.Segments = &segments
	}
	r.describeSizes(s)
	if r.CacheRatio == 0 {
		r.CacheRatio = float64(r.Slots) / float64(s.Catalogue)
	}
	var produced, hops, delay float64
	for i, node := range t.Nodes {
		if node.Role == topology.Producer {
			produced += float64(c.Served[i])
		} else {
			r.Hits += c.Served[i]
		}
		r.Nodes = append(r.Nodes, Node{node.ID, node.Label, node.Role.String(), node.Cache, c.Served[i]})
	}
	cost := float64(c.ContentCost) + c.Surcharge
	for i, link := range t.Links {
		awaited := float64(c.Data[i] - c.Probed[i])
		hops += awaited
		delay += awaited * link.Delay
		cost += float64(c.Data[i]) * float64(link.Cost)
		r.Links = append(r.Links, Link{t.Nodes[link.A].ID, t.Nodes[link.B].ID, link.Delay, uint32(float64(link.Cost) / s.CostScale), c.Data[i]})
	}
	answered := float64(segments)
	if c.Lost != nil {
		answered -= float64(*c.Lost)
	}
	r.HitRatio, r.ProducerLoad = quotient(float64(r.Hits), answered), quotient(produced, answered)
	r.MeanHops, r.LatencyMS, r.LinkCost = quotient(hops, answered), quotient(2*delay, answered), quotient(cost, answered)/s.CostScale
	if c.Totals != nil {
		c.Totals.complete(&r, s.Options.PerByte)
	}
	if answered > 0 {
		r.Gain = quotient(r.NoCacheLinkCost-r.LinkCost, r.NoCacheLinkCost)
	}
	return r, nil
}

func (r *Result) describeSizes(s *scenario.Scenario) {
	if s.CacheSize > 0 {
		r.CacheSize = new(int64(s.CacheSize))
	}
	if s.DrawsSizes() {
		r.Sizes = new(s.Options.Sizes.String())
	}
	if s.Options.PerByte {
		r.Optimize = new("bytes")
	} else if s.Weighed() || s.DrawsSizes() {
		r.Optimize = new("requests")
	}
}

// RanOn records a real network's kernels and transport, and the hits at each hook.
func (r *Result) RanOn(kernels []string, transport string, xdp, tc uint64) {
	r.Kernel, r.Transport = new(asText(strings.Join(kernels, ", "))), &transport
	r.XDPHitShare, r.TCHitShare = new(quotient(float64(xdp), float64(xdp+tc))), new(quotient(float64(tc), float64(xdp+tc)))
}

// Budget returns each cache's bytes, or 0 where they count slots.
func (r *Result) Budget() scenario.ByteCount {
	return scenario.ByteCount(*cmp.Or(r.CacheSize, new(int64)))
}

// asText replaces the bytes of a name that are not UTF-8 as JSON does, so that a part gives it back unchanged.
func asText(name string) string { return string([]rune(name)) }

// quotient is 0 where there is nothing to divide by, since JSON has no NaN.
func quotient(a, b float64) float64 {
	if b <= 0 {
		return 0
	}
	return a / b
}
