package result

import (
	"encoding/json"

	"github.com/utilcache/utilcache/internal/experiment/scenario"
)

// OneRunNote explains a difference that has no interval.
const OneRunNote = "One run gives no interval: that needs --runs 2 or more."

// Compared is a run as it is printed: its own fields, and how it differs from a baseline.
type Compared struct {
	Result
	// Baseline is nil if there is none, or if it has no run with this seed.
	Baseline *Comparison `json:"baseline,omitempty"`
	// Partial marks each run of a sweep that stopped early, so that a saved file does not pass for a whole one.
	Partial bool `json:"partial,omitempty"`

	parameters scenario.Parameters
}

// MarshalJSON adds the parameters.
func (c Compared) MarshalJSON() ([]byte, error) {
	type fields Compared
	return c.parameters.After(json.Marshal(fields(c)))
}

// Comparison is a run's figures less those of the baseline's run with the same seed.
type Comparison struct {
	Policy     string           `json:"policy"` // the baseline
	Difference Figures[float64] `json:"difference"`
	// Summary is nil for a single pair, whose interval is unknown rather than 0.
	Summary *Paired `json:"summary,omitempty"`
}

// Paired estimates the differences over seeds. What a seed does to both policies
// cancels, so these intervals can part two policies whose own intervals overlap.
type Paired struct {
	Runs int `json:"runs"`
	Figures[Estimate]
}

// pairing is what two policies' runs share when they had the same costs and requests.
type pairing struct {
	variant          int
	topology, trace  string
	zipf, cacheRatio float64
	cacheSize        scenario.ByteCount
	seed             uint64
}

func pairingOf(r Result) pairing {
	p := pairing{variant: r.variant, topology: r.Topology, trace: r.Trace, cacheRatio: r.CacheRatio, cacheSize: r.Budget(), seed: r.Seed}
	if r.Zipf != nil {
		p.zipf = *r.Zipf
	}
	return p
}

// Group is the runs that differ only in seed.
type Group struct {
	Results []Result
	*Summary
	// Paired is nil if none of the runs has a partner under the baseline.
	Paired      *Paired
	comparisons []*Comparison // by run
}

// Groups summarizes a whole sweep's results, and sets them against its baseline, if it has one.
func (s *Sweep) Groups() (groups []Group) {
	baseline, partners := s.Outline.Baseline, map[pairing]Figures[float64]{}
	for _, r := range s.Results {
		if r.Policy == baseline {
			partners[pairingOf(r)] = figuresOfRun(r)
		}
	}
	for _, runs := range split(s.Results) {
		g := Group{runs, summarize(runs), nil, make([]*Comparison, len(runs))}
		var differences []Figures[float64]
		for i, r := range runs {
			if partner, ok := partners[pairingOf(r)]; ok {
				difference := reduceFigures([]Figures[float64]{figuresOfRun(r), partner}, func(v []float64) float64 { return v[0] - v[1] })
				g.comparisons[i], differences = &Comparison{Policy: baseline, Difference: difference}, append(differences, difference)
			}
		}
		if differences != nil {
			g.Paired = &Paired{len(differences), reduceFigures(differences, EstimateOf)}
		}
		for _, c := range g.comparisons {
			if c != nil && len(differences) > 1 {
				c.Summary = g.Paired
			}
		}
		groups = append(groups, g)
	}
	return groups
}

// Clear reports whether a difference's interval leaves out 0.
func (p *Paired) Clear(e Estimate) bool { return p.Runs > 1 && (e.Mean > e.CI95 || e.Mean < -e.CI95) }
