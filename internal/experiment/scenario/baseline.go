package scenario

// OneRunNote explains a difference that has no interval.
const OneRunNote = "One run gives no interval: that needs --runs 2 or more."

// Compared is a run as it is printed: its own fields, and how it differs from a baseline.
type Compared struct {
	Result
	// Baseline is nil if there is none, or if it has no run with this seed.
	Baseline *Comparison `json:"baseline,omitempty"`
	// Partial marks each run of a sweep that stopped early, so that a saved file does not pass for a whole one.
	Partial bool `json:"partial,omitempty"`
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

// estimates returns the summary, or else the single difference with intervals of 0.
func (c *Comparison) estimates() Paired {
	if c.Summary != nil {
		return *c.Summary
	}
	return Paired{1, reduceFigures([]Figures[float64]{c.Difference}, studentEstimate)}
}

// pairing is what two policies' runs share when they had the same costs and requests.
type pairing struct {
	topology, trace  string
	zipf, cacheRatio float64
	seed             uint64
}

func pairingOf(r Result) pairing {
	p := pairing{topology: r.Topology, trace: r.Trace, cacheRatio: r.CacheRatio, seed: r.Seed}
	if r.Zipf != nil {
		p.zipf = *r.Zipf
	}
	return p
}

// Compare sets each result against the policy baseline, which may be empty. It needs
// nothing but the results, in a sweep's order, so they may have been read back from JSON.
func Compare(results []Result, baseline string) []Compared {
	partners := map[pairing]Figures[float64]{}
	for _, r := range results {
		if r.Policy == baseline {
			partners[pairingOf(r)] = figuresOfRun(r)
		}
	}
	all := make([]Compared, 0, len(results))
	for _, runs := range Groups(results) {
		var pairs []*Comparison
		var differences []Figures[float64]
		for _, r := range runs {
			c := Compared{Result: r}
			if partner, ok := partners[pairingOf(r)]; ok {
				difference := reduceFigures([]Figures[float64]{figuresOfRun(r), partner}, func(v []float64) float64 { return v[0] - v[1] })
				c.Baseline = &Comparison{Policy: baseline, Difference: difference}
				pairs, differences = append(pairs, c.Baseline), append(differences, difference)
			}
			all = append(all, c)
		}
		if len(pairs) > 1 {
			summary := &Paired{len(pairs), reduceFigures(differences, studentEstimate)}
			for _, pair := range pairs {
				pair.Summary = summary
			}
		}
	}
	return all
}

// Differences has an entry for each of Groups(results), which is nil if none of its
// runs has a partner under the policy baseline.
func Differences(results []Result, baseline string) []*Paired {
	compared, groups := Compare(results, baseline), Groups(results)
	all := make([]*Paired, len(groups))
	for i, runs := range groups {
		for _, c := range compared[:len(runs)] {
			if c.Baseline != nil {
				all[i] = new(c.Baseline.estimates())
				break
			}
		}
		compared = compared[len(runs):]
	}
	return all
}

// Clear reports whether a difference's interval leaves out 0.
func (p *Paired) Clear(e Estimate) bool { return p.Runs > 1 && (e.Mean > e.CI95 || e.Mean < -e.CI95) }
