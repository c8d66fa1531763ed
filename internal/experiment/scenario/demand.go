package scenario

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// Demand is the share of requests by content, which sums to 1, and who makes them.
type Demand struct {
	Content   []float64
	Audiences []Audience // one for each workload
}

// Audience is who asks for the contents from First up to End.
type Audience struct {
	First, End int
	Consumer   []float64 // shares by node, which sum to 1
}

// Demand returns the probabilities of steady Zipf, or for a shifting
// popularity the frequencies among the measured requests.
func (s *Scenario) Demand(ctx context.Context) (Demand, error) {
	d := Demand{Content: make([]float64, s.Contents)}
	for _, src := range s.sources {
		first, _ := s.segmentsOf(src.first)
		_, end := s.segmentsOf(src.first + src.objects - 1)
		d.Audiences = append(d.Audiences, Audience{first, end, make([]float64, len(s.Topology.Nodes))})
	}
	if s.steady() {
		for i, src := range s.sources {
			s.expect(src, d.Content[d.Audiences[i].First:d.Audiences[i].End])
			for _, node := range src.consumers {
				d.Audiences[i].Consumer[node] = 1
			}
		}
	} else if err := s.Each(ctx, s.Warmup, func(batch []Request) {
		for _, r := range batch {
			d.Content[r.Content]++
			d.Audiences[r.Workload].Consumer[r.Consumer]++
		}
	}); err != nil {
		return Demand{}, err
	}
	scaleTo(1, d.Content)
	for _, audience := range d.Audiences {
		scaleTo(1, audience.Consumer)
	}
	return d, nil
}

// steady reports whether each request has the same distribution.
func (s *Scenario) steady() bool {
	return s.trace == nil && !slices.ContainsFunc(s.sources, func(src source) bool { return src.shift > 0 })
}

// expect weighs a source's contents, on one scale for all sources.
func (s *Scenario) expect(src source, weights []float64) {
	all, objects := weights[:0], 0.0
	for rank := range src.objects {
		weight := math.Pow(1+float64(rank)/(1+src.q), -src.exponent)
		for first, end := s.segmentsOf(src.first + rank); first < end; first++ {
			all = append(all, weight)
		}
		objects += weight
	}
	segments := float64(src.segments) // of the mean request
	if s.Options.SegmentSize > 0 {
		segments = floats.Sum(all) / objects
	}
	if len(s.sources) > 1 {
		scaleTo(src.share*segments, all)
	}
}

func scaleTo(sum float64, values []float64) {
	if total := floats.Sum(values); total > 0 {
		floats.Scale(sum/total, values)
	}
}
