package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/utilcache/utilcache/internal/ops/status"
)

func newCosts() *cobra.Command {
	var limit int
	list := reports(&cobra.Command{
		Use:   "list [PREFIX]",
		Short: "List w̄ for each content, stored or not",
		Long: `List w̄, the average upstream link cost, for each content, the costliest first.

The table keeps only a hash of each name, so a row has a name if its Data is stored.
To find a content that is not stored, give its whole name as PREFIX.`,
		Example: "  sudo utilcache costs list --limit 20\n  sudo utilcache costs list /video/a/seg=0",
		Args:    cobra.MaximumNArgs(1),
	}, func(_ context.Context, stateDir string, args []string) ([]status.Cost, error) {
		prefix, err := prefixArg(args)
		if err != nil {
			return nil, err
		}
		return status.Costs(stateDir, prefix, limit)
	}, status.PrintCosts)
	list.Flags().Var(countOf(&limit), "limit", "show only the first `N`")
	return group("costs", "List a node's cost estimates", list)
}
