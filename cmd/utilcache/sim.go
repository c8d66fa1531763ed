package main

import (
	"runtime"
	"runtime/debug"
	"strings"

	"github.com/spf13/cobra"

	"github.com/utilcache/utilcache/internal/experiment/policy"
	"github.com/utilcache/utilcache/internal/experiment/sim"
	"github.com/utilcache/utilcache/loader"
)

func newSim() *cobra.Command {
	options, jobs := policy.Defaults(), runtime.GOMAXPROCS(0)
	placements, evictions := policy.Parts()
	cmd := &cobra.Command{
		Use:   "sim [flags] [-- OPTION...]",
		Short: "Simulate an experiment, without privileges",
		Long: `Runs the experiments of lab flow by flow, on all cores. One seed gives one result.
Each parameter takes a list, and every combination is run.

Policies: ` + strings.Join(policy.Names(), ", ") + `.

A name may also join a placement and an eviction, as lcd-lfu does.
Placements: ` + strings.Join(placements, ", ") + `.
Evictions: ` + strings.Join(evictions, ", ") + `.

belady knows the future, and gives the most hits possible. It needs at most one
cache on each route, as in --topology single.`,
		Example: "  utilcache sim --policy lce-lru,u-lru,utility,offline-greedy --link-costs 10,100,1000 --zipf 0.6,0.8,1 --cache-ratio 0.01 --runs 5",
	}
	e, flags := newExperiment(cmd, "lce-lru", loader.DefaultPolicy), cmd.Flags()
	flags.BoolVar(&options.Sets, "sets", false, "model lab: the kernel's sets in place of exact caches, and one route a prefix")
	flags.Float64Var(&options.Alpha, "alpha", options.Alpha, "weight of a new sample in a content's average cost")
	flags.Float64Var(&options.Beta, "beta", options.Beta, "decay of grd's scores, a second (default: by a factor of e over the run)")
	flags.DurationVar(&options.Interval, "interval", options.Interval, "simulated time over which exact lcu counts requests, and budget-online's period (default: suited to the run)")
	flags.IntVar(&jobs, "jobs", jobs, "runs to simulate at once")
	e.sweeps("sets", "alpha", "beta", "interval")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		var variants []policy.Options
		sweep, err := e.load(cmd, nil, func() error {
			switch err := options.Validate(); {
			case err != nil:
				return err
			case flags.Changed("beta") && options.Beta == 0:
				return usagef("--beta takes a rate above 0")
			case flags.Changed("interval") && options.Interval == 0:
				return usagef("--interval takes a time above 0")
			case jobs < 1:
				return usagef("--jobs takes a number from 1, not %d", jobs)
			}
			for _, name := range e.options.Policies {
				if err := policy.Check(name, &e.options); err != nil {
					return err
				}
			}
			variants = append(variants, options)
			return nil
		})
		if err != nil {
			return err
		} else if e.slurm.wanted {
			return e.runOnSlurm(cmd)
		}
		debug.SetGCPercent(25) // the caches' tables hold no pointers, so collecting is cheap, and large ones would else take twice their size
		results, err := sim.Sweep(cmd.Context(), sweep, variants, jobs, cmd.ErrOrStderr())
		return e.output(cmd, results, err)
	}
	return cmd
}
