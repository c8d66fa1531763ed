package scenario

import (
	"math"

	"github.com/utilcache/utilcache/internal/base/hostmem"
	"github.com/utilcache/utilcache/internal/experiment/trace"
)

// Footprint is the bytes that a run takes for each of the things that it grows with.
type Footprint struct {
	Content, Hop, Request    float64 // of the catalogue, of all paths, and of the run with its warm-up
	Run, Router, Cache, Slot float64
	// Held is for a slot that the catalogue can fill, and Seen for a content at a cache that its requests
	// reach. Each request is taken to be for a new one until the catalogue is used up, so that errs high.
	Held, Seen float64
}

// own is a scenario's: each content's producer, cost, size and entry in Zipf's table, and the routes.
func (s *Scenario) own() Footprint {
	f := Footprint{Content: 24, Run: float64(4*len(s.Producers)*len(s.Topology.Nodes) + 8*s.Pairs())}
	if s.Weighed() {
		f.Content = 40 // with the segments' sizes, and a sorted copy
	}
	return f
}

// Bytes estimates a footprint on some of the routers.
func (s *Scenario) Bytes(f Footprint, routers []int) float64 {
	contents, requests := float64(s.Contents), 0.0
	for _, src := range s.sources {
		requests += src.share * float64(src.segments) * float64(s.Warmup+s.Requests)
	}
	if s.Options.SegmentSize > 0 {
		requests *= contents / float64(s.Objects)
	}
	bytes := f.Run + f.Content*contents + f.Request*requests + f.Hop*s.MeanHops()*float64(s.Pairs())
	for _, node := range routers {
		bytes += f.Router
		if slots := float64(s.Most(node)); slots > 0 {
			bytes += f.Cache + f.Slot*slots + f.Held*min(slots, contents) + f.Seen*min(s.visits[node]*requests, contents)
		}
	}
	return bytes
}

// Kept estimates what lasts as long as the sweep does: each variant's first scenario, the traces and the results.
func (w *Sweep) Kept() (bytes float64) {
	const partBytes, stepBytes = 80, 1200 // a node's or a link's result; a step or a workload, with its JSON
	runs, counted := float64(len(w.Turns()))/float64(w.Options.Grid().Variants()), map[*trace.Trace]bool{nil: true}
	for _, v := range w.Variants {
		o, t := &v.Options, v.base
		each := partBytes*float64(len(t.Nodes)+len(t.Links)) + stepBytes*float64(len(o.Workloads))
		if o.Every > 0 {
			each += stepBytes * math.Ceil(float64(o.Requests)/float64(o.Every))
		}
		if bytes += v.kept + each*runs; !counted[v.trace] {
			bytes, counted[v.trace] = bytes+v.trace.Bytes, true
		}
	}
	return bytes
}

// Fit refuses a sweep whose largest run would not fit in memory. It returns how many such runs fit at once.
func (w *Sweep) Fit(what string, footprint func(*Scenario) Footprint) (runs int, err error) {
	most, kept := 1.0, w.Kept()
	for _, v := range w.Variants {
		s := v.Largest()
		run := s.Bytes(footprint(s), s.Topology.Caches())
		if len(w.Points) > 1 {
			run += v.kept
		}
		if v.trace != nil {
			run += v.trace.PassBytes
		}
		most = max(most, run)
	}
	return int(min((hostmem.Room()-kept)/most, MaxRuns)), hostmem.Fit(what, kept+most, "use fewer contents, slots, caches or runs")
}
