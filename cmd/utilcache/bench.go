package main

import (
	"fmt"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/utilcache/utilcache/internal/bench"
	"github.com/utilcache/utilcache/loader"
)

func init() { commands = append(commands, newBench) }

func newBench() *cobra.Command {
	var opts bench.Options
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "bench",
		Short: "Measure per-packet overhead and packet rates against bare programs",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if opts.Rounds < 1 {
				return usagef("--rounds must be at least 1")
			}
			results, err := bench.Run(cmd.Context(), opts)
			if err != nil {
				return err
			}
			if asJSON {
				return printJSON(cmd, results)
			}
			table := tabwriter.NewWriter(cmd.OutOrStdout(), 0, 0, 2, ' ', 0)
			fmt.Fprintln(table, "CASE\tVALUE\tBASELINE\tUNIT\tRATIO\tSPREAD")
			for _, r := range results {
				fmt.Fprintf(table, "%s\t%.1f\t%.1f\t%s\t%.2f\t%.0f%%\n", r.Name, r.Value, r.Baseline, r.Unit, r.Ratio, 100*r.Spread)
			}
			return table.Flush()
		},
	}
	cmd.Flags().StringVar(&opts.Policy, "policy", loader.DefaultPolicy, "the cache policy to measure")
	cmd.Flags().IntVar(&opts.Rounds, "rounds", 15, "how often to run each case and its baseline")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
}
