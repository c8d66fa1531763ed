package result

import (
	"math"

	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"
)

// Estimate is a mean over runs, and half the width of its 95% confidence interval.
type Estimate struct {
	Mean float64 `json:"mean"`
	CI95 float64 `json:"ci95"`
}

// Figures are what policies are compared by: a run's values, or estimates over several.
type Figures[T float64 | Estimate] struct {
	HitRatio     T  `json:"hit_ratio"`
	LatencyMS    T  `json:"latency_ms"`
	LinkCost     T  `json:"link_cost"`
	Gain         T  `json:"gain"`
	MeanHops     T  `json:"mean_hops"`
	ProducerLoad T  `json:"producer_load"`
	ByteHitRatio *T `json:"byte_hit_ratio,omitempty"`
}

func figuresOfRun(r Result) Figures[float64] {
	return Figures[float64]{r.HitRatio, r.LatencyMS, r.LinkCost, r.Gain, r.MeanHops, r.ProducerLoad, r.ByteHitRatio}
}

func figuresOfPart(m Measures) Figures[float64] {
	return Figures[float64]{m.HitRatio, m.LatencyMS, m.LinkCost, m.Gain, m.MeanHops, m.ProducerLoad, m.ByteHitRatio}
}

// reduceFigures makes each figure from its values in all the samples. The byte hit
// ratio is left out unless every sample has one.
func reduceFigures[T float64 | Estimate](samples []Figures[float64], reduce func([]float64) T) Figures[T] {
	var hits, latency, cost, gain, hops, load, bytes []float64
	for _, s := range samples {
		hits, latency, cost = append(hits, s.HitRatio), append(latency, s.LatencyMS), append(cost, s.LinkCost)
		gain, hops, load = append(gain, s.Gain), append(hops, s.MeanHops), append(load, s.ProducerLoad)
		if s.ByteHitRatio != nil {
			bytes = append(bytes, *s.ByteHitRatio)
		}
	}
	f := Figures[T]{reduce(hits), reduce(latency), reduce(cost), reduce(gain), reduce(hops), reduce(load), nil}
	if len(bytes) == len(samples) {
		f.ByteHitRatio = new(reduce(bytes))
	}
	return f
}

// EstimateOf uses Student's t. One value has an interval of 0.
func EstimateOf(values []float64) Estimate {
	n := float64(len(values))
	mean, deviation := stat.MeanStdDev(values, nil)
	if n < 2 {
		return Estimate{Mean: mean}
	}
	return Estimate{mean, distuv.StudentsT{Sigma: 1, Nu: n - 1}.Quantile(0.975) * deviation / math.Sqrt(n)}
}

// Summary estimates each figure over runs that differ only in seed.
type Summary struct {
	Runs int `json:"runs"`
	Figures[Estimate]
	RequestsPerSecond Estimate `json:"requests_per_second"`
	Lost              uint64   `json:"-"` // in all the runs
}

// summarize uses Student's t. One run has an interval of 0.
func summarize(runs []Result) *Summary {
	var samples []Figures[float64]
	var speeds []float64
	var lost uint64
	for _, run := range runs {
		samples, speeds = append(samples, figuresOfRun(run)), append(speeds, run.RequestsPerSecond)
		if run.Lost != nil {
			lost += *run.Lost
		}
	}
	return &Summary{len(runs), reduceFigures(samples, EstimateOf), EstimateOf(speeds), lost}
}

// split parts a sweep's results into the runs that differ only in seed.
func split(results []Result) [][]Result {
	var groups [][]Result
	start := 0
	for i, r := range results {
		if i+1 == len(results) || results[i+1].Run <= r.Run || results[i+1].Policy != r.Policy || results[i+1].group != r.group {
			groups, start = append(groups, results[start:i+1]), i+1
		}
	}
	return groups
}
