package main

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/utilcache/utilcache/internal/base/outfile"
	"github.com/utilcache/utilcache/internal/experiment/scenario"
	"github.com/utilcache/utilcache/internal/experiment/shard"
	"github.com/utilcache/utilcache/internal/experiment/trace"
)

// experiment holds the flags that lab, sim and plan share.
type experiment struct {
	flags   *pflag.FlagSet
	options scenario.Options
	outputFlags
	slurm slurmFlags
	file  string
	swept []*sweptFlag

	inputs   []string          // a command's own, beside the options'
	digests  map[string]string // of those that decide results, by what they are
	files    *outfile.Set      // once loaded
	sweep    *scenario.Sweep   // once loaded
	settings shard.Settings    // once loaded, if the sweep runs in parts
}

// newExperiment adds the shared flags to cmd. With no default policies, it leaves
// out those that only a command that runs policies needs.
func newExperiment(cmd *cobra.Command, defaultPolicies ...string) *experiment {
	e := &experiment{flags: cmd.Flags(), options: scenario.Defaults()}
	o, flags := &e.options, e.flags
	o.Policies = defaultPolicies
	flags.StringVar(&o.Topology, "topology", o.Topology, "a topology `FILE`, or a generator's name")
	flags.StringVar(&o.Map.Roles, "roles", "", "with `everywhere`, each node of the map is a cache with a consumer and a producer of its own")
	flags.StringVar(&o.Map.Delays, "delays", "", "with `coordinates`, a link's delay follows from the distance between its ends; with stated, not even from its length")
	flags.Var(listOf(&o.Map.Consumers, parseName), "consumers", "the map's consumers, as a `list` of names or patterns such as 'Src*' (default: stated, or guessed)")
	flags.Var(listOf(&o.Map.Producers, parseName), "producers", "the map's producers, as such a `list`")
	flags.Var(positiveOf(&o.Map.Custodians), "custodians", "put the producers at the `N` routers of the highest degree")
	flags.Var(listOf(&o.LinkCosts, parseCost), "link-costs", "draw each link's cost from this `list`, such as 10,100,1000 (default: the topology's)")
	flags.Uint64Var(&o.Seed, "seed", o.Seed, "fixes costs, placement and requests")
	flags.Var(countOf(&o.Contents), "contents", "size of the Zipf catalogue")
	flags.Var(listOf(&o.Zipf, parseNumber), "zipf", "Zipf exponent from 0, or a `list`")
	flags.Float64Var(&o.Q, "q", 0, "Zipf–Mandelbrot's q, which is added to each rank")
	flags.Var(positiveOf(&o.CacheSlots), "cache-slots", "slots in each cache, in place of --cache-ratio")
	flags.Var(listOf(&o.CacheRatios, parseFraction), "cache-ratio", "fraction of the catalogue that the caches share, or a `list` (default: the topology's sizes)")
	flags.Var(warmupFlag{o}, "warmup", "requests before measuring, or a time such as 90s (default: suited to the caches; with a trace, 0)")
	flags.Var(countOf(&o.Requests), "requests", fmt.Sprintf("measured requests (default %d; with a trace, all after the warm-up)", scenario.DefaultRequests))
	flags.Var(countOf(&o.Shift), "shift", "swap the popular set every `N` requests")
	flags.Var(&workloadFlag{workloads: &o.Workloads}, "workload", "add a workload with results of its own, as a `list` such as name=video,share=0.7,zipf=1.1,contents=5000,consumers=a+b")
	flags.Var(positiveOf(&o.Segments), "segments", "a request fetches an object of `N` segments, each of which is cached by itself")
	flags.Var(positiveOf(&o.SegmentSize), "segment-size", "a request fetches as many segments of so many `BYTES` as its size needs")
	flags.StringVar(&o.Trace, "trace", "", "take requests from a `FILE`, compressed or not")
	flags.StringVar(&o.Layout.Format, "trace-format", "", "the trace's format, by `NAME`: "+strings.Join(trace.Formats, ", ")+" (default: detected)")
	flags.Var(joinedFlag{&o.Layout.Columns}, "columns", "the trace's columns by title or by number from 1, as a `list` such as content=lbn,time=2")
	flags.StringVar(&o.Layout.Separator, "separator", "", "what parts the trace's columns: a `CHARACTER`, tab or space (default: detected)")
	flags.Float64Var(&o.Rate, "rate", 0, fmt.Sprintf("Poisson arrivals a second, for policies that go by time (default: the trace's times, or %d)", scenario.DefaultRate))
	e.sweeps("topology", "trace", "roles", "delays", "consumers", "producers", "custodians", "link-costs", "seed", "contents", "q", "cache-slots",
		"warmup", "requests", "shift", "segments", "segment-size", "rate")
	defer e.addFileFlag(cmd)
	if len(defaultPolicies) == 0 {
		flags.BoolVar(&e.asJSON, "json", false, "print JSON")
		return e
	}
	flags.Var(listOf(&o.Policies, parseWord), "policy", "`list` of policies to compare")
	flags.Var(listOf(&o.CacheSizes, scenario.ParseBytes), "cache-size", "bytes of objects that each cache holds, such as 20MB, or a `list`; in place of --cache-ratio")
	flags.Var(&o.Sizes, "sizes", "draw each object's size in bytes from `SIZES`: 8000, 100-8000 or lognormal:MEDIAN,SIGMA (default: the trace's)")
	flags.Var(optimizeFlag{&o.PerByte}, "optimize", "`WHAT` a cost is paid for, in policies and in the gain: requests, or bytes")
	flags.StringVar(&o.Baseline, "baseline", "", "give each policy's difference from this `POLICY`, paired by seed")
	flags.IntVar(&o.Runs, "runs", o.Runs, "repeat with this many seeds, for 95% confidence intervals")
	flags.Var(positiveOf(&o.Every), "every", "add a series to each run's JSON and to the report, with a step for each `N` measured requests")
	flags.StringVar(&o.Plan, "plan", "", "take cache sizes, and the contents of the policy static, from a plan `FILE`")
	e.sweeps("sizes", "optimize", "plan")
	e.add(flags)
	e.addPartFlags(cmd)
	return e
}

// load checks the flags against the policies that the command has, unless each does that, reads the
// files, and tells the user what was chosen. It calls each while the flags hold the values of each variant.
func (e *experiment) load(cmd *cobra.Command, policies []string, each func() error) (*scenario.Sweep, error) {
	e.options.Baseline = strings.ToLower(e.options.Baseline) // as --policy is
	for _, policy := range e.options.Policies {
		if policies != nil && !slices.Contains(policies, policy) {
			return nil, usagef("%s has no policy %q; it has %s", cmd.Name(), policy, strings.Join(policies, ", "))
		}
	}
	if err := cmp.Or(e.checkPartFlags(), e.check(e.flags)); err != nil {
		return nil, err
	}
	if e.flags.Changed("trace") && (e.flags.Changed("zipf") || e.flags.Changed("contents")) {
		fmt.Fprintln(cmd.ErrOrStderr(), "note: the trace overrides --zipf and --contents")
	}
	variants, err := e.variants(each)
	if err != nil {
		return nil, usageError{err}
	}
	inputs := append([]string{e.file}, e.inputs...)
	for _, o := range variants {
		inputs = append(inputs, o.Topology, o.Trace, o.Plan)
	}
	e.files = outfile.NewSet(inputs...)
	if err := e.checkPaths(cmd, e.files); err != nil {
		return nil, err
	}
	sweep, err := scenario.Load(cmd.Context(), variants...)
	if err != nil {
		return nil, err
	}
	printNotes(cmd, sweep.Notes())
	if e.sweep = sweep; e.options.Shard.Valid() || e.slurm.wanted {
		return sweep, e.settle(cmd)
	}
	return sweep, nil
}
