package main

import (
	"fmt"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/utilcache/utilcache/internal/demo"
	"github.com/utilcache/utilcache/loader"
)

func init() { commands = append(commands, newDemo) }

const demoNetwork = `                     ┌── cost %-3d ── cheap producer
  consumer ── node ──┤
                     └── cost %-3d ── dear producer

%d contents of %d bytes, Zipf %v; one in %d is dear. The node stores %d.

`

func newDemo() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Compare cost-aware and plain caching on a small veth network",
		Long: `Builds a consumer, a node and two producers in namespaces of their own, and sends
the same requests under each policy. It needs root, and leaves nothing behind.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := loader.CheckPrivileges(); err != nil {
				return err
			}
			progress := cmd.ErrOrStderr()
			fmt.Fprintf(progress, demoNetwork, demo.CheapCost, demo.DearCost,
				demo.Contents, demo.DataSize, demo.Exponent, demo.DearOneIn, demo.Capacity)
			var results []demo.Result
			for _, policy := range []string{"lce-lrumap", "u-lrumap"} {
				fmt.Fprintf(progress, "Running %s\n", policy)
				result, err := demo.Run(cmd.Context(), policy)
				if err != nil {
					return fmt.Errorf("%s: %w", policy, err)
				}
				results = append(results, result)
			}
			if asJSON {
				return printJSON(cmd, results)
			}
			fmt.Fprintln(progress)
			return printDemo(cmd, results[0], results[1])
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
}

func printDemo(cmd *cobra.Command, plain, aware demo.Result) error {
	table := tabwriter.NewWriter(cmd.OutOrStdout(), 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "POLICY\tHIT RATIO\tLINK COST\tCOST SAVED\tREQUESTS/S\tLOST")
	for _, r := range []demo.Result{plain, aware} {
		fmt.Fprintf(table, "%s\t%.1f%%\t%.2f\t%.1f%%\t%.0f\t%d\n", r.Policy, 100*r.HitRatio, r.LinkCost, 100*r.Gain, r.Rate, r.Lost)
	}
	fmt.Fprintf(table, "\n%s paid %.0f%% of the link cost that %s did.\n", aware.Policy, 100*aware.LinkCost/plain.LinkCost, plain.Policy)
	return table.Flush()
}
