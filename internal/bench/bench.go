// Package bench measures the datapath against bare programs that do only the
// unavoidable part of the same work.
package bench

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/utilcache/utilcache/loader"
)

//go:generate sh -c "go tool bpf2go -cc clang-19 -strip llvm-strip-19 -target bpfel -type step bare bare.c -- -mcpu=v3 -Wall -Werror -I/usr/include/$(uname -m)-linux-gnu"

// Options choose what to measure, and for how long.
type Options struct {
	Policy string
	Rounds int // of each case and its baseline, in turn
}

// Result is one case: medians over the rounds.
type Result struct {
	Name     string  `json:"name"`
	Value    float64 `json:"value"`
	Unit     string  `json:"unit"`
	Baseline float64 `json:"baseline"`
	Ratio    float64 `json:"ratio"`
	// Spread is the interquartile range of the rounds' ratios, as a share of their median.
	Spread float64 `json:"spread"`
}

const (
	unitTime = "ns/packet"
	unitRate = "packets/s"
)

// series gathers a case's rounds.
type series struct {
	name, unit        string
	values, baselines []float64
}

func (s *series) add(value, baseline float64) {
	s.values, s.baselines = append(s.values, value), append(s.baselines, baseline)
}

func (s *series) result() Result {
	ratios := make([]float64, len(s.values))
	for i, value := range s.values {
		ratios[i] = value / s.baselines[i]
	}
	r := Result{Name: s.name, Unit: s.unit, Value: quantile(s.values, 0.5), Baseline: quantile(s.baselines, 0.5)}
	r.Ratio = r.Value / r.Baseline
	r.Spread = (quantile(ratios, 0.75) - quantile(ratios, 0.25)) / quantile(ratios, 0.5)
	return r
}

func quantile[T cmp.Ordered](values []T, q float64) T {
	return slices.Sorted(slices.Values(values))[int(q*float64(len(values)-1)+0.5)]
}

// Run measures every case.
func Run(ctx context.Context, opts Options) ([]Result, error) {
	if err := loader.CheckPrivileges(); err != nil {
		return nil, err
	}
	var bare bareObjects
	if err := loadBareObjects(&bare, nil); err != nil {
		return nil, fmt.Errorf("load the bare programs: %w", err)
	}
	defer bare.Close()
	var results []Result
	for _, measure := range []func(context.Context, *bareObjects, Options) ([]*series, error){measureOverhead, measureVeth} {
		all, err := measure(ctx, &bare, opts)
		if err != nil {
			return nil, err
		}
		for _, s := range all {
			results = append(results, s.result())
		}
	}
	return results, nil
}
