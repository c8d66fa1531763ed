package main

import (
	"context"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/utilcache/utilcache/internal/ops/status"
	"github.com/utilcache/utilcache/ndn"
)

func newCache() *cobra.Command {
	return group("cache", "List or erase what a node stores", newCacheList(), newCacheErase())
}

func newCacheList() *cobra.Command {
	var sortBy string
	var limit int
	orders := strings.Join(slices.Sorted(maps.Keys(status.Orders)), ", ")
	cmd := reports(&cobra.Command{
		Use:   "list [PREFIX]",
		Short: "List stored Data, with w̄ and rank",
		Long: `List stored Data, with w̄ and rank.

w̄ is a content's average upstream link cost. A full set evicts its entry of
least rank. Listing counts as no request, and changes nothing.`,
		Example: "  sudo utilcache cache list /video --sort rank --limit 20",
		Args:    cobra.MaximumNArgs(1),
	}, func(_ context.Context, stateDir string, args []string) ([]status.Entry, error) {
		prefix, err := prefixArg(args)
		if err != nil {
			return nil, err
		}
		order, ok := status.Orders[sortBy]
		if !ok {
			return nil, usagef("cannot sort by %q; use one of %s", sortBy, orders)
		}
		return status.Entries(stateDir, prefix, order, limit)
	}, printCache)
	cmd.Flags().StringVar(&sortBy, "sort", "name", "the `ORDER`, with the highest number first: "+orders)
	cmd.Flags().Var(countOf(&limit), "limit", "show only the first `N`")
	return cmd
}

func printCache(out io.Writer, rows []status.Entry) error {
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	// The bar over w would count as a column, so the heading is plain.
	fmt.Fprintln(w, "MEAN COST\tRANK\tSET\tBYTES\tFRESH\tNAME")
	for _, row := range rows {
		rank, fresh, name := "-\t-", "stale", row.Name.String()
		if row.Set != nil {
			rank = fmt.Sprintf("%.6g\t%d", *row.Rank, *row.Set)
		}
		if row.FreshMS > 0 {
			fresh = (time.Duration(row.FreshMS) * time.Millisecond).String()
		}
		if row.ByPrefix != "" {
			name += " (for CanBePrefix " + row.ByPrefix + ")"
		}
		fmt.Fprintf(w, "%.1f\t%s\t%d\t%s\t%s\n", row.MeanCost, rank, row.Size, fresh, name)
	}
	return w.Flush()
}

type erasure struct {
	Prefix ndn.Name `json:"prefix"`
	Erased int      `json:"erased"`
}

func (e erasure) String() string { return fmt.Sprintf("Erased %d under %s", e.Erased, e.Prefix) }

func newCacheErase() *cobra.Command {
	return reports(&cobra.Command{
		Use:   "erase PREFIX",
		Short: "Remove the stored Data under a prefix",
		Long: `Remove the stored Data under a prefix; / removes all.

The node serves meanwhile, and may store the same names again.`,
		Example: "  sudo utilcache cache erase /video/old",
		Args:    cobra.ExactArgs(1),
	}, func(_ context.Context, stateDir string, args []string) (e erasure, err error) {
		if e.Prefix, err = prefixArg(args); err == nil {
			e.Erased, err = status.Erase(stateDir, e.Prefix)
		}
		return e, err
	}, printLine)
}
