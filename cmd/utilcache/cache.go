package main

import (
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
	cmd := &cobra.Command{
		Use:   "cache",
		Short: "List or erase what a node stores",
		Args:  cobra.NoArgs,
		RunE:  func(*cobra.Command, []string) error { return usagef("say what to do: list or erase") },
	}
	cmd.AddCommand(newCacheList(), newCacheErase())
	return cmd
}

// nodeFlags are those of every command that reports on a node.
type nodeFlags struct {
	stateDir string
	json     bool
}

func (f *nodeFlags) addTo(cmd *cobra.Command) {
	addStateDirFlag(cmd, &f.stateDir)
	cmd.Flags().BoolVar(&f.json, "json", false, "print JSON")
	cmd.PreRunE = func(*cobra.Command, []string) error {
		if f.stateDir == "" {
			return usagef("--state-dir is empty")
		}
		return nil
	}
}

// prefixArg reads an optional PREFIX. An empty one, as from an unset variable, must not pass for "/".
func prefixArg(args []string) (ndn.Name, error) {
	if len(args) == 0 {
		return nil, nil
	}
	if args[0] == "" {
		return nil, usagef("the prefix is empty; / stands for every name")
	}
	prefix, err := ndn.ParseName(args[0])
	if err != nil {
		return nil, usageError{err}
	}
	return prefix, nil
}

func newCacheList() *cobra.Command {
	var (
		node   nodeFlags
		sortBy string
		limit  int
	)
	orders := strings.Join(slices.Sorted(maps.Keys(status.Orders)), ", ")
	cmd := &cobra.Command{
		Use:   "list [PREFIX]",
		Short: "List stored Data, with w̄ and rank",
		Long: `List stored Data, with w̄ and rank.

w̄ is a content's average upstream link cost. A full set evicts its entry of
least rank. Listing counts as no request, and changes nothing.`,
		Example: "  sudo utilcache cache list /video --sort rank --limit 20",
		Args:    cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			prefix, err := prefixArg(args)
			if err != nil {
				return err
			}
			order, ok := status.Orders[sortBy]
			if !ok {
				return usagef("cannot sort by %q; use one of %s", sortBy, orders)
			}
			rows, err := status.Entries(node.stateDir, prefix, order, limit)
			if err != nil {
				return err
			}
			if node.json {
				return printJSON(cmd, rows)
			}
			return printCache(cmd.OutOrStdout(), rows)
		},
	}
	node.addTo(cmd)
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

func newCacheErase() *cobra.Command {
	var node nodeFlags
	cmd := &cobra.Command{
		Use:   "erase PREFIX",
		Short: "Remove the stored Data under a prefix",
		Long: `Remove the stored Data under a prefix; / removes all.

The node serves meanwhile, and may store the same names again.`,
		Example: "  sudo utilcache cache erase /video/old",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			prefix, err := prefixArg(args)
			if err != nil {
				return err
			}
			erased, err := status.Erase(node.stateDir, prefix)
			if err != nil {
				return err
			}
			if node.json {
				return printJSON(cmd, struct {
					Prefix ndn.Name `json:"prefix"`
					Erased int      `json:"erased"`
				}{prefix, erased})
			}
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "Erased %d under %s\n", erased, prefix)
			return err
		},
	}
	node.addTo(cmd)
	return cmd
}
