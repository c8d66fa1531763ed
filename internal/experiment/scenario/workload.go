package scenario

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"sync"

	"github.com/utilcache/utilcache/internal/base/printable"
	"github.com/utilcache/utilcache/pktgen"
)

// maxWorkloads bounds those of one scenario.
const maxWorkloads = 256

// Workload is one class of traffic, with a catalogue of its own. What it leaves
// at zero it takes from Options.
type Workload struct {
	Name      string
	Share     float64 // of the requests; 0 for an equal part of what the others leave
	Zipf, Q   *float64
	Contents  int
	Segments  int
	Shift     int64
	Consumers []string // ids; empty for all
}

func (w *Workload) validate() error {
	switch {
	case !(w.Share >= 0) || math.IsInf(w.Share, 0):
		return fmt.Errorf("share takes a number above 0, not %v", w.Share)
	case w.Zipf != nil && (!(*w.Zipf >= 0) || math.IsInf(*w.Zipf, 0)):
		return fmt.Errorf("zipf takes an exponent from 0 up, not %v", *w.Zipf)
	case w.Q != nil && (!(*w.Q >= 0) || math.IsInf(*w.Q, 0)):
		return fmt.Errorf("q takes a number from 0 up, not %v", *w.Q)
	case w.Contents < 0 || w.Contents > maxContents:
		return fmt.Errorf("contents takes 1 to %d, not %d", maxContents, w.Contents)
	case w.Segments < 0 || w.Segments > maxContents:
		return fmt.Errorf("segments takes 1 to %d, not %d", maxContents, w.Segments)
	}
	return distinct("consumers", w.Consumers)
}

func (o *Options) validateWorkloads() error {
	var names []string
	for _, w := range o.Workloads {
		if err := w.validate(); err != nil {
			return fmt.Errorf("--workload %q: %w", w.Name, err)
		}
		names = append(names, w.Name)
	}
	switch given, open := o.givenShares(); {
	case len(names) == 0:
		return nil
	case len(names) > maxWorkloads:
		return fmt.Errorf("a scenario takes at most %d of --workload, not %d", maxWorkloads, len(names))
	case o.Trace != "":
		return errors.New("--workload and --trace both give the requests; give one")
	case o.SegmentSize > 0 && slices.ContainsFunc(o.Workloads, func(w Workload) bool { return w.Segments > 0 }):
		return errors.New("--segment-size and the segments of a --workload both set an object's segments; give one")
	case math.IsInf(given, 0):
		return errors.New("the shares of --workload are too large to add up")
	case open > 0 && given > 1-1e-9:
		return fmt.Errorf("the shares of --workload add up to %.4g, which leaves nothing for one with no share", given)
	case len(o.Zipf) > 1 && !slices.ContainsFunc(o.Workloads, func(w Workload) bool { return w.Zipf == nil }):
		return errors.New("each --workload has its own exponent, so --zipf has none to sweep")
	}
	return distinct("--workload", names)
}

// givenShares returns the sum of the shares, and how many workloads have none.
func (o *Options) givenShares() (sum float64, open int) {
	for _, w := range o.Workloads {
		if sum += w.Share; w.Share == 0 {
			open++
		}
	}
	return sum, open
}

// source is a workload with nothing left open. A scenario with no Workloads has
// one, which under a trace only describes the catalogue.
type source struct {
	share          float64
	exponent, q    float64
	first, objects int
	segments       int // of each object, unless their sizes decide
	shift          int64
	consumers      []int
	// zipf waits until it is needed: a large table takes seconds, and a refusal should not.
	zipf func() (*pktgen.Zipf, error)
}

// settleSources lays the workloads' catalogues end to end, and sets Objects.
func (s *Scenario) settleSources() error {
	o := s.Options
	workloads, total := o.Workloads, 1.0
	given, open := o.givenShares()
	if len(workloads) == 0 {
		workloads, open = []Workload{{}}, 1
	} else if open == 0 {
		total = given
	}
	for _, w := range workloads {
		consumers, err := s.consumersNamed(w.Consumers)
		if err != nil {
			return fmt.Errorf("--workload %q: %w", w.Name, err)
		}
		src := source{
			share: w.Share / total, exponent: *cmp.Or(w.Zipf, &s.Zipf), q: *cmp.Or(w.Q, &o.Q), first: s.Objects, objects: cmp.Or(w.Contents, o.Contents),
			segments: cmp.Or(w.Segments, o.Segments, 1), shift: cmp.Or(w.Shift, o.Shift), consumers: consumers,
		}
		if w.Share == 0 {
			src.share = (1 - given) / float64(open)
		}
		src.zipf = sync.OnceValues(func() (*pktgen.Zipf, error) { return pktgen.NewZipfMandelbrot(src.objects, src.exponent, src.q) })
		s.sources, s.Objects = append(s.sources, src), s.Objects+src.objects
	}
	if s.Objects > maxContents {
		return fmt.Errorf("the workloads have %d contents in all; the limit is %d", s.Objects, maxContents)
	}
	return nil
}

func (s *Scenario) consumersNamed(ids []string) ([]int, error) {
	if len(ids) == 0 {
		return s.Consumers, nil
	}
	var known []string
	for _, node := range s.Consumers {
		known = append(known, s.Topology.Nodes[node].ID)
	}
	var nodes []int
	for _, id := range ids {
		at := slices.Index(known, id)
		if at < 0 {
			at = slices.Index(known, id+"-consumer") // the one that a map's router was given
		}
		if at < 0 {
			return nil, fmt.Errorf("%s has no consumer %q; it has %s", s.Options.Topology, id, printable.FirstFew(known))
		}
		if !slices.Contains(nodes, s.Consumers[at]) {
			nodes = append(nodes, s.Consumers[at])
		}
	}
	return nodes, nil
}

// pairShares returns by node the share of all requests that it sends to each producer.
func (s *Scenario) pairShares() []float64 {
	shares := make([]float64, len(s.Topology.Nodes))
	for _, src := range s.sources {
		for _, node := range src.consumers {
			shares[node] += src.share / float64(len(src.consumers)*len(s.Producers))
		}
	}
	return shares
}
