package main

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/utilcache/utilcache/internal/base/outfile"
	"github.com/utilcache/utilcache/internal/base/planfile"
	"github.com/utilcache/utilcache/internal/base/printable"
	"github.com/utilcache/utilcache/internal/experiment/plan"
	"github.com/utilcache/utilcache/internal/experiment/scenario"
)

type planFlags struct {
	*experiment
	job     plan.Job
	output  string
	periods int
}

func newPlan() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "plan [PLANNER,...]",
		Short: "Compute what each cache should hold, or how large it should be",
		Long: `Compute a placement, its expected gain, and bounds on the gain of any other.

  offline-greedy  fills the caches with the copies that save most (the default)
  greedy-caching  fills each cache with what the caches below it miss most
  budget          chooses sizes too, under one budget for the network

sim and lab take the plan with --plan, and a node with cache.plan.`,
		Example: `  utilcache plan offline-greedy,greedy-caching,budget --topology tree --cache-ratio 1%
  utilcache plan budget --topology grid --budget 500 -o plan.yaml
  utilcache sim --topology grid --plan plan.yaml --policy static,utility`,
		ValidArgs: plan.Names(),
	}
	f := &planFlags{experiment: newExperiment(cmd)}
	flags := cmd.Flags()
	flags.Var(listOf(&f.options.Policies, parseWord), "policy", "`list` of planners, in place of the argument")
	flags.StringVarP(&f.output, "output", "o", "", "write the plan to `FILE`: JSON if it ends in .json, or else YAML; - is standard output")
	flags.IntVar(&f.options.Runs, "runs", f.options.Runs, "repeat with this many seeds")
	flags.Var(listOf(&f.job.Budgets, parseBudget), "budget", "slots in the whole network, or a `list` (default: the sum of the caches' sizes)")
	flags.Var(countOf(&f.periods), "periods", "how long budget runs (default: 600 to 10000, by the size of the problem)")
	flags.BoolVar(&f.job.Follow, "follow", false, "take one running budget network through the lists of exponents and budgets")
	flags.BoolVar(&f.job.Counted, "counted", false, "plan for the measured requests themselves, not for their distribution")
	flags.BoolVar(&f.job.FreeEnds, "free-ends", false, "count no cost on the links of consumers and producers")
	flags.BoolVar(&f.job.NoBounds, "no-bounds", false, "skip the bounds")
	f.sweeps("periods")
	cmd.RunE = f.run
	return cmd
}

func parseBudget(text string) (slots int, err error) {
	if countOf(&slots).Set(text) != nil || slots < 1 || slots > planfile.MaxCapacity {
		return 0, fmt.Errorf("a budget is a whole number of slots from 1 to %d, not %q", planfile.MaxCapacity, text)
	}
	return slots, nil
}

// settle chooses the planners, and refuses flags that they would ignore.
func (f *planFlags) settle(cmd *cobra.Command, args []string) error {
	o := &f.options
	for _, arg := range args {
		o.Policies = append(o.Policies, strings.Split(strings.ToLower(arg), ",")...)
	}
	tuned := slices.ContainsFunc([]string{"budget", "periods", "follow"}, cmd.Flags().Changed)
	if len(o.Policies) == 0 {
		if o.Policies = []string{plan.OfflineGreedy}; tuned {
			o.Policies = []string{plan.Budget}
		}
	}
	f.job.Planners = o.Policies
	switch {
	case tuned && !slices.Contains(o.Policies, plan.Budget):
		return usagef("--budget, --periods and --follow are for the planner budget")
	case len(f.job.Budgets) > 0 && len(o.CacheRatios) > 0 && len(o.Policies) == 1:
		return usagef("--budget and --cache-ratio both set the budget; give one")
	}
	return nil
}

// takeVariant checks the lists, and notes the values that the flags hold.
func (f *planFlags) takeVariant() error {
	switch o := &f.options; {
	case f.job.Follow && (o.Runs > 1 || o.Axes != nil):
		return usagef("--follow keeps one network, so it takes no --runs, and lists only of --zipf, --cache-ratio and --budget")
	case f.output != "" && o.Grid().Size()*max(len(f.job.Budgets), 1) > 1:
		return usagef("a file holds one plan; give --output one planner, one run and no lists")
	}
	f.job.Periods = append(f.job.Periods, f.periods)
	return nil
}

func (f *planFlags) run(cmd *cobra.Command, args []string) error {
	if err := f.settle(cmd, args); err != nil {
		return err
	}
	sweep, err := f.load(cmd, plan.Names(), f.takeVariant)
	if err != nil {
		return err
	}
	if err := checkOutput(cmd, f.files, "output", f.output); err != nil {
		return err
	}
	if slices.ContainsFunc(sweep.Variants, func(v *scenario.Variant) bool { return len(v.First.Topology.Events) > 0 }) {
		cmd.PrintErrln("note: plans, gains and bounds are for the network before its events")
	}
	f.job.Progress = scenario.StartProgress(cmd.ErrOrStderr(), int64(f.job.Size(sweep)), "plans")
	results, err := f.job.Run(cmd.Context(), sweep)
	f.job.Progress.Stop()
	return printFinished(cmd, err, len(results), fmt.Sprintf("%d of %d plans", len(results), f.job.Size(sweep)), func() error {
		// The file comes first: a long table piped into head would end the process before it.
		return errors.Join(f.save(cmd, &results[0]), f.print(cmd, results))
	})
}

func (f *planFlags) save(cmd *cobra.Command, result *plan.Result) error {
	if f.output == "" {
		return nil
	}
	err := outfile.Save(f.output, func(w io.Writer) error { return result.File(f.sweep.First).Write(w, f.output) })
	if err == nil && !outfile.IsStdout(f.output) {
		fmt.Fprintln(cmd.ErrOrStderr(), "wrote", printable.Line(f.output))
	}
	return ofFlag("output", err)
}

func (f *planFlags) print(cmd *cobra.Command, results []plan.Result) error {
	if f.asJSON {
		return printJSON(cmd, results)
	}
	return plan.WriteTable(cmd.OutOrStdout(), f.options.Grid(), results)
}
