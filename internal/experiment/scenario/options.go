// Package scenario turns the flags that lab, sim and plan share into
// experiments: a network with costs and cache sizes, its routes and its requests.
//
// Load checks Options and gives a Sweep. Each of its points builds a Scenario,
// on which a command runs a policy.
package scenario

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/utilcache/utilcache/internal/experiment/topology"
	"github.com/utilcache/utilcache/internal/experiment/trace"
)

// Sizes past these are refused.
const (
	maxContents = trace.MaxContents
	MaxRequests = 1 << 40
	MaxRuns     = 100_000 // in a whole sweep
	MaxVariants = 1000
	maxSteps    = 1_000_000 // in one run's series
	MaxCost     = trace.MaxCost
)

// Auto leaves Warmup or Requests to the workload.
const Auto = -1

// What a workload has unless Options say otherwise. A trace has no warm-up, and
// is measured to its end.
const (
	DefaultRequests = 200_000
	DefaultRate     = 100
)

// Options are the shared flags, under the same names.
type Options struct {
	Topology    string
	Policies    []string // may be empty for a command that runs none
	LinkCosts   []uint32 // empty keeps the topology's
	Seed        uint64
	Runs        int
	Contents    int
	Zipf        []float64
	Q           float64     // Zipf–Mandelbrot's
	CacheRatios []float64   // empty keeps the topology's sizes
	CacheSizes  []ByteCount // of each cache, in place of CacheRatios
	CacheSlots  int         // of each cache, in place of either
	Sizes       Sizes
	PerByte     bool // --optimize bytes
	Warmup      int64
	WarmupTime  time.Duration // in place of Warmup
	Requests    int64
	Shift       int64   // requests between swaps of the popular set; 0 for never
	Rate        float64 // requests a second; 0 for the trace's times, or else DefaultRate
	Trace       string
	Plan        string
	Workloads   []Workload       // empty for one, of Contents, Zipf and Shift
	Segments    int              // of each object; 0 for one
	SegmentSize int64            // bytes, into which the objects' sizes are cut; 0 for no cutting
	Every       int64            // measured requests in a step of the series; 0 for no series
	Map         topology.Options // --roles, --delays, --consumers and --producers
	Layout      trace.Options    // --trace-format, --columns and --separator
	Baseline    string           // one of Policies, from which the others' differences are taken
	Shard       Shard
	Axes        []Axis // of the sweep that these are one variant of
	Parameters  Parameters
}

// Defaults returns the options that no flag has changed.
func Defaults() Options {
	return Options{
		Topology: "tree", Policies: []string{"lce-lru", "utility"}, Seed: 1, Runs: 1,
		Contents: 100_000, Zipf: []float64{0.8}, Warmup: Auto, Requests: Auto,
	}
}

// Validate reports the mistakes that show without opening a file.
func (o *Options) Validate() error {
	switch {
	case o.Topology == "":
		return errors.New("--topology needs a file or a generator's name")
	case o.Runs < 1 || o.Runs > MaxRuns:
		return fmt.Errorf("--runs takes 1 to %d, not %d", MaxRuns, o.Runs)
	case o.Contents < 1 || o.Contents > maxContents:
		return fmt.Errorf("--contents takes 1 to %d, not %d", maxContents, o.Contents)
	case o.Warmup < Auto || o.Warmup > MaxRequests:
		return fmt.Errorf("--warmup takes 0 to %d, not %d", int64(MaxRequests), o.Warmup)
	case o.Requests != Auto && (o.Requests < 1 || o.Requests > MaxRequests):
		return fmt.Errorf("--requests takes 1 to %d, not %d", int64(MaxRequests), o.Requests)
	case o.Shift < 0:
		return fmt.Errorf("--shift takes a number of requests, not %d", o.Shift)
	case !(o.Rate >= 0) || math.IsInf(o.Rate, 0):
		return fmt.Errorf("--rate takes a number of requests a second, not %v", o.Rate)
	case !(o.Q >= 0) || math.IsInf(o.Q, 0):
		return fmt.Errorf("--q takes a number from 0 up, not %v", o.Q)
	case o.CacheSlots > 0 && (len(o.CacheRatios)+len(o.CacheSizes) > 0 || o.Plan != ""):
		return errors.New("--cache-slots sets the caches' sizes, as do --cache-ratio, --cache-size and --plan; give one")
	case len(o.Zipf) == 0:
		return errors.New("--zipf needs an exponent")
	case o.Trace != "" && (o.Shift > 0 || o.Q > 0 || len(o.Zipf) > 1):
		return errors.New("--q, --shift and --zipf do not apply to --trace")
	case o.Trace == "" && o.Layout != trace.Options{}:
		return errors.New("--trace-format, --columns and --separator need --trace")
	case o.Segments < 0 || o.Segments > maxContents:
		return fmt.Errorf("--segments takes 1 to %d, not %d", maxContents, o.Segments)
	case o.SegmentSize > 0 && o.Segments > 0:
		return errors.New("--segments and --segment-size both set an object's segments; give one")
	case o.Trace == "" && !o.Sizes.Given() && o.needsSizes() != "":
		return fmt.Errorf("%s needs a --trace with sizes, or --sizes such as 100-8000", o.needsSizes())
	case len(o.CacheSizes) > 0 && len(o.CacheRatios) > 0:
		return errors.New("--cache-size and --cache-ratio both set the caches' sizes; give one")
	case len(o.CacheSizes) > 0 && (o.Plan != "" || slices.Contains(o.Policies, "static")):
		return errors.New("a plan counts slots, so neither --plan nor the policy static goes with --cache-size")
	case o.Plan != "" && len(o.CacheRatios) > 1:
		return errors.New("--plan sets the cache sizes, so --cache-ratio cannot sweep them")
	case o.Plan == "" && slices.Contains(o.Policies, "static"):
		return errors.New("the policy static needs --plan")
	case o.Baseline != "" && !slices.Contains(o.Policies, o.Baseline):
		return fmt.Errorf("--baseline takes one of --policy (%s), not %q", strings.Join(o.Policies, ", "), o.Baseline)
	}
	for _, exponent := range o.Zipf {
		if !(exponent >= 0) || math.IsInf(exponent, 0) {
			return fmt.Errorf("--zipf takes exponents from 0 up, not %v", exponent)
		}
	}
	for _, ratio := range o.CacheRatios {
		if !(ratio > 0) || math.IsInf(ratio, 0) {
			return fmt.Errorf("--cache-ratio takes fractions above 0, such as 0.01, not %v", ratio)
		}
	}
	for _, cost := range o.LinkCosts {
		if cost > MaxCost {
			return fmt.Errorf("--link-costs takes 0 to %d, not %d", MaxCost, cost)
		}
	}
	if runs := o.Runs * o.Grid().Cells() * max(len(o.Policies), 1); runs > MaxRuns {
		return fmt.Errorf("the sweep has %d runs; the limit is %d", runs, MaxRuns)
	}
	return errors.Join(o.Map.Validate(), o.Layout.Validate(), o.validateWorkloads(),
		distinct("--policy", o.Policies), distinct("--zipf", o.Zipf), distinct("--cache-ratio", o.CacheRatios), distinct("--cache-size", o.CacheSizes))
}

// distinct refuses a repeat, which would pass for another run and narrow the intervals.
func distinct[T comparable](flag string, values []T) error {
	for i, value := range values {
		if slices.Contains(values[:i], value) {
			return fmt.Errorf("%s lists %v twice", flag, value)
		}
	}
	return nil
}
