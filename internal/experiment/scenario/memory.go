package scenario

import (
	"fmt"
	"math"

	"github.com/dustin/go-humanize"

	"github.com/utilcache/utilcache/internal/base/hostmem"
)

const (
	// contentBytes is what a scenario keeps of each content: its producer, cost, size and place in Zipf's table.
	contentBytes = 24
	// stepBytes is a Step, and its JSON while that is printed.
	stepBytes = 1200
	hopBytes  = 32 // of a Path, with the slack of its slices
)

// Room returns the memory that an experiment may take.
var Room = hostmem.Room

// Fit refuses what would take more than Room. The advice says how to take less.
func Fit(what string, bytes float64, advice string) error {
	if room := Room(); bytes > room {
		return fmt.Errorf("%s would take about %s of memory, and the limit is %s, three quarters of what the machine allows; %s",
			what, inUnits(bytes), inUnits(room), advice)
	}
	return nil
}

func inUnits(bytes float64) string { return humanize.IBytesN(uint64(min(bytes, 1<<63)), 3) }

// Bytes estimates the scenario's own memory, with no caches.
func (s *Scenario) Bytes() float64 {
	shared, _ := s.TraceBytes()
	return contentBytes*float64(s.Contents) + hopBytes*float64(s.Hops()) + shared
}

// TraceBytes returns the part of Bytes that a sweep's scenarios share, and what each stream adds.
func (s *Scenario) TraceBytes() (shared, stream float64) {
	if s.trace == nil {
		return 0, 0
	}
	return s.trace.Bytes, s.trace.PassBytes
}

// Hops returns those of all paths together.
func (s *Scenario) Hops() (hops int) {
	for i := range s.paths {
		hops += len(s.paths[i].Links)
	}
	return hops
}

// ResultBytes estimates the memory of the results of all its turns.
func (w *Sweep) ResultBytes() float64 {
	const partBytes = 80 // a NodeResult or a LinkResult
	o, t := &w.Options, w.First.Topology
	each := partBytes*float64(len(t.Nodes)+len(t.Links)) + stepBytes*float64(len(o.Workloads))
	if o.Every > 0 {
		each += stepBytes * math.Ceil(float64(o.Requests)/float64(o.Every))
	}
	return each * float64(len(w.Turns()))
}

// Fetches estimates the segments that a run asks for, the warm-up's included.
func (s *Scenario) Fetches() float64 {
	each := float64(s.Contents) / float64(s.Objects)
	if s.trace == nil {
		each = 0
		for _, src := range s.sources {
			each += src.share * float64(src.segments)
		}
	}
	return each * float64(s.Warmup+s.Requests)
}

// Seen estimates how many contents a part of a run's requests asks for, from 0 for none to 1 for all.
func (s *Scenario) Seen(part float64) (contents float64) {
	if !s.steady() {
		return min(part*s.Fetches(), float64(s.Contents))
	}
	for _, src := range s.sources {
		// Ranks within a quarter of each other are taken as equally popular.
		bands := func(yield func(ranks, weight float64) bool) {
			for from, to := 0, 1; from < src.objects && yield(float64(to-from), math.Pow(float64(from+1+to)/2, -src.exponent)); {
				from, to = to, min(to+1+to/4, src.objects)
			}
		}
		var total float64
		for ranks, weight := range bands {
			total += ranks * weight
		}
		requests := part * src.share * float64(s.Warmup+s.Requests)
		for ranks, weight := range bands {
			contents -= float64(src.segments) * ranks * math.Expm1(-requests*weight/total)
		}
	}
	return contents
}
