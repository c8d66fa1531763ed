package scenario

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

// Summary estimates each figure over runs that differ only in seed.
type Summary struct {
	Runs              int      `json:"runs"`
	HitRatio          Estimate `json:"hit_ratio"`
	LatencyMS         Estimate `json:"latency_ms"`
	LinkCost          Estimate `json:"link_cost"`
	Gain              Estimate `json:"gain"`
	MeanHops          Estimate `json:"mean_hops"`
	ProducerLoad      Estimate `json:"producer_load"`
	RequestsPerSecond Estimate `json:"requests_per_second"`
	Lost              uint64   `json:"-"` // in all the runs
}

// Summarize uses Student's t. One run has an interval of 0.
func Summarize(runs []Result) *Summary {
	n := float64(len(runs))
	estimate := func(figure func(Result) float64) Estimate {
		values := make([]float64, len(runs))
		for i, run := range runs {
			values[i] = figure(run)
		}
		mean, deviation := stat.MeanStdDev(values, nil)
		if n < 2 {
			return Estimate{Mean: mean}
		}
		return Estimate{mean, distuv.StudentsT{Sigma: 1, Nu: n - 1}.Quantile(0.975) * deviation / math.Sqrt(n)}
	}
	var lost uint64
	for _, run := range runs {
		if run.Lost != nil {
			lost += *run.Lost
		}
	}
	return &Summary{
		Runs:              len(runs),
		Lost:              lost,
		HitRatio:          estimate(func(r Result) float64 { return r.HitRatio }),
		LatencyMS:         estimate(func(r Result) float64 { return r.LatencyMS }),
		LinkCost:          estimate(func(r Result) float64 { return r.LinkCost }),
		Gain:              estimate(func(r Result) float64 { return r.Gain }),
		MeanHops:          estimate(func(r Result) float64 { return r.MeanHops }),
		ProducerLoad:      estimate(func(r Result) float64 { return r.ProducerLoad }),
		RequestsPerSecond: estimate(func(r Result) float64 { return r.RequestsPerSecond }),
	}
}

// Groups splits a sweep's results into the runs that differ only in seed.
func Groups(results []Result) [][]Result {
	var groups [][]Result
	start := 0
	for i := range results {
		if i+1 == len(results) || results[i+1].Run <= results[i].Run {
			groups, start = append(groups, results[start:i+1]), i+1
		}
	}
	return groups
}
