package main

import (
	"fmt"
	"math"
	"slices"
	"strconv"

	"gonum.org/v1/gonum/stat"

	"github.com/utilcache/utilcache/internal/experiment/report"
	"github.com/utilcache/utilcache/internal/experiment/result"
)

// A claim holds where a percentage passes its least.
type claim struct {
	says    string
	least   float64
	measure measure
}

// A measure gives a percentage for each comparison that the points allow.
type measure func([]point) []float64

// A point is the runs of all policies and seeds under one set of parameters.
type point []result.Row

func pointsOf(rows []result.Row) (points []point) {
	for _, runs := range report.GroupBy(rows, func(r result.Row) string {
		return fmt.Sprintf("%q", []string{r["topology"], r["zipf"], r["slots"], r["custodians"], r["contents"], r["interval"], r[result.Steps]})
	}) {
		points = append(points, runs)
	}
	return points
}

// number is NaN for a column that is not there, which no claim passes.
func number(r result.Row, column string) float64 {
	n, err := strconv.ParseFloat(r[column], 64)
	if err != nil {
		return math.NaN()
	}
	return n
}

// mean is over a policy's simulated runs.
func (p point) mean(policy, column string) float64 {
	var values []float64
	for _, r := range p {
		if r["policy"] == policy && !r.FromLab() {
			values = append(values, number(r, column))
		}
	}
	return stat.Mean(values, nil)
}

func (c claim) verdict(values []float64) []string {
	held := len(slices.DeleteFunc(slices.Clone(values), func(v float64) bool { return !(v > c.least) }))
	holds := fmt.Sprintf("In %d of %d cases", held, len(values))
	switch held {
	case len(values):
		holds = "Yes"
	case 0:
		holds = "No"
	}
	here := fmt.Sprintf("%.1f%%", slices.Min(values))
	if len(values) > 1 {
		here += fmt.Sprintf(" to %.1f%%", slices.Max(values))
	}
	return []string{c.says, holds, here}
}

func excess(ratio float64) float64    { return ratio - 1 }
func shortfall(ratio float64) float64 { return 1 - ratio }
func share(ratio float64) float64     { return ratio }

// more measures by how much a policy's column passes each baseline's, and less by how much it stays below.
func more(column, policy string, baselines ...string) measure {
	return compare(column, policy, baselines, excess)
}

func less(column, policy string, baselines ...string) measure {
	return compare(column, policy, baselines, shortfall)
}

func shareOf(policy, bound string) measure {
	return compare("gain", policy, []string{bound}, share)
}

func compare(column, policy string, baselines []string, of func(ratio float64) float64) measure {
	return func(points []point) (values []float64) {
		for _, p := range points {
			for _, baseline := range baselines {
				values = append(values, 100*of(p.mean(policy, column)/p.mean(baseline, column)))
			}
		}
		return values
	}
}

// at keeps to the points with one value in a column.
func (m measure) at(column, value string) measure {
	return func(points []point) []float64 {
		return m(slices.DeleteFunc(slices.Clone(points), func(p point) bool { return p[0][column] != value }))
	}
}

// faster measures, on each map, how much less latency a policy has at one value of a parameter than at another.
func faster(policy, parameter, at, than string) measure {
	return across("latency_ms", policy, parameter, at, than, shortfall)
}

func across(column, policy, parameter, at, than string, of func(ratio float64) float64) measure {
	return func(points []point) (values []float64) {
		for _, p := range points {
			for _, q := range points {
				if p[0]["topology"] == q[0]["topology"] && p[0][parameter] == at && q[0][parameter] == than {
					values = append(values, 100*of(p.mean(policy, column)/q.mean(policy, column)))
				}
			}
		}
		return values
	}
}

// kernelAgrees measures the lesser gain as a share of the greater, for each run of the lab and the simulator's with its seed.
func kernelAgrees(points []point) (values []float64) {
	for _, p := range points {
		for _, pair := range report.GroupBy(p, func(r result.Row) string { return r["policy"] + " " + r["seed"] }) {
			if len(pair) == 2 {
				a, b := number(pair[0], "gain"), number(pair[1], "gain")
				values = append(values, 100*min(a, b)/max(a, b))
			}
		}
	}
	return values
}
