package main

import (
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/utilcache/utilcache/internal/base/outfile"
	"github.com/utilcache/utilcache/internal/experiment/shard"
)

func newMerge() *cobra.Command {
	var (
		output   outputFlags
		baseline string
	)
	cmd := &cobra.Command{
		Use:   "merge FILE...",
		Short: "Join the parts of a sweep into what one run gives",
		Long: `Joins the files that sim or lab printed under --shard, given in any order. It needs
none of the sweep's inputs. A missing, doubled, truncated, partial or foreign part is refused.`,
		Example: `  utilcache sim --runs 10 --shard 1/2 > 1.json
  utilcache sim --runs 10 --shard 2/2 > 2.json
  utilcache merge 1.json 2.json --csv --report sweep.html`,
		Args: cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, files []string) error {
			if err := output.check(cmd.Flags()); err != nil {
				return err
			}
			if err := output.checkPaths(cmd, outfile.NewSet(files...)); err != nil {
				return err
			}
			sweep, err := shard.Merge(files)
			if err != nil {
				return err
			}
			if baseline = strings.ToLower(baseline); baseline != "" && baseline != sweep.Outline.Baseline {
				if policies := sweep.Outline.Policies; !slices.Contains(policies, baseline) {
					return usagef("--baseline takes one of the sweep's policies (%s), not %q", strings.Join(policies, ", "), baseline)
				}
				sweep.Outline.Baseline, sweep.Command = baseline, append(withoutBaseline(sweep.Command), "--baseline", baseline)
			}
			printNotes(cmd, sweep.Outline.Topology.Notes)
			sweep.Detail = sweep.Detail || output.detail
			return output.write(cmd, sweep)
		},
	}
	output.add(cmd.Flags())
	cmd.Flags().StringVar(&baseline, "baseline", "", "give each policy's difference from this `POLICY` (default: the sweep's own)")
	return cmd
}

// withoutBaseline returns a command line less that flag, which it could not take twice.
func withoutBaseline(words []string) (kept []string) {
	for i, word := range words {
		if name, _, _ := strings.Cut(word, "="); name != "--baseline" && (i == 0 || words[i-1] != "--baseline") {
			kept = append(kept, word)
		}
	}
	return kept
}
