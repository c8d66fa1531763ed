package result

import "gonum.org/v1/gonum/stat"

// PartSummary estimates the figures of one workload, or of one step of a series, over
// runs that differ only in seed.
type PartSummary struct {
	Name     string  // of a workload
	Requests float64 // a workload's mean, or those measured by the end of a step
	Runs     int     // in which it had requests
	Figures[Estimate]
}

// partSample is a part's figures in one run.
type partSample struct {
	name     string
	requests uint64
	figures  Figures[float64]
}

// SummarizeWorkloads has an entry for each workload, if the runs have any.
func SummarizeWorkloads(runs []Result) []PartSummary {
	return summarizeParts(runs, func(r Result) (parts []partSample) {
		for _, w := range r.Workloads {
			parts = append(parts, partSample{w.Name, w.Requests, figuresOfPart(w.Measures)})
		}
		return parts
	})
}

// SummarizeSeries has an entry for each step, if the runs have any. Past most steps,
// it joins equal numbers of neighbours, each weighed by its requests.
func SummarizeSeries(runs []Result, most int) []PartSummary {
	return summarizeParts(runs, func(r Result) (parts []partSample) {
		width := (len(r.Series)-1)/most + 1
		var before uint64
		for start := 0; start < len(r.Series); start += width {
			var samples []Figures[float64]
			var weights []float64
			for _, step := range r.Series[start:min(start+width, len(r.Series))] {
				samples, weights = append(samples, figuresOfPart(step.Measures)), append(weights, float64(step.Requests-before))
				before = step.Requests
			}
			f := reduceFigures(samples, func(values []float64) float64 { return stat.Mean(values, weights) })
			parts = append(parts, partSample{requests: before, figures: f})
		}
		return parts
	})
}

// summarizeParts matches the runs' parts by position.
func summarizeParts(runs []Result, partsOf func(Result) []partSample) (parts []PartSummary) {
	var samples [][]Figures[float64]
	for _, run := range runs {
		for i, part := range partsOf(run) {
			if i == len(parts) {
				parts, samples = append(parts, PartSummary{Name: part.name}), append(samples, nil)
			}
			parts[i].Requests += float64(part.requests)
			// A workload that drew no request has no hit ratio, rather than one of 0.
			if part.requests > 0 {
				samples[i] = append(samples[i], part.figures)
			}
		}
	}
	for i := range parts {
		parts[i].Requests /= float64(len(runs))
		if parts[i].Runs = len(samples[i]); parts[i].Runs > 0 {
			parts[i].Figures = reduceFigures(samples[i], EstimateOf)
		}
	}
	return parts
}
