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

	"github.com/dustin/go-humanize"
	"github.com/dustin/go-humanize/english"
	"github.com/spf13/cobra"

	"github.com/utilcache/utilcache/agent"
	"github.com/utilcache/utilcache/internal/base/outfile"
	"github.com/utilcache/utilcache/internal/node/store"
	"github.com/utilcache/utilcache/internal/ops/control"
	"github.com/utilcache/utilcache/internal/ops/status"
	"github.com/utilcache/utilcache/loader"
	"github.com/utilcache/utilcache/ndn"
)

func newCache() *cobra.Command {
	return group("cache", "List, erase, save or load what a node stores", newCacheList(), newCacheTop(), newCacheErase(), newCacheSave(), newCacheLoad())
}

func newCacheList() *cobra.Command {
	var sortBy string
	var limit int
	orders := strings.Join(slices.Sorted(maps.Keys(status.Orders)), ", ")
	cmd := reports(&cobra.Command{
		Use:   "list [PREFIX]",
		Short: "List stored Data, with w̄ and rank",
		Long: `List stored Data, with w̄ and rank.

The mean cost is w̄, a content's average upstream link cost, while the node has one.
ULC is the cost that the stored Data came with. A full set evicts its entry of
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
	fmt.Fprintln(w, "MEAN COST\tULC\tRANK\tSET\tBYTES\tFRESH\tNAME")
	for _, row := range rows {
		mean, rank, fresh, name := "-", "-\t-", "stale", row.Name.String()
		if row.Live {
			mean = fmt.Sprintf("%.1f", row.MeanCost)
		}
		if row.Set != nil {
			rank = fmt.Sprintf("%.6g\t%d", *row.Rank, *row.Set)
		}
		if row.FreshMS > 0 {
			fresh = (time.Duration(row.FreshMS) * time.Millisecond).String()
		}
		if row.ByPrefix != "" {
			name += " (for CanBePrefix " + row.ByPrefix + ")"
		}
		fmt.Fprintf(w, "%s\t%d\t%s\t%d\t%s\t%s\n", mean, row.ULC, rank, row.Size, fresh, name)
	}
	return w.Flush()
}

func newCacheTop() *cobra.Command {
	top := status.Top{Limit: 20}
	cmd := &cobra.Command{
		Use:   "top [PREFIX]",
		Short: "List the names with most hits",
		Long: `Watch a node for a while, and list the names with most hits.

It traces a sample of the packets, so it cannot run beside trace.`,
		Example: "  sudo utilcache cache top /video --duration 10s",
		Args:    cobra.MaximumNArgs(1),
	}
	reports(cmd, func(ctx context.Context, stateDir string, args []string) (rows []status.Hits, err error) {
		prefix, err := prefixArg(args)
		switch {
		case err != nil:
			return nil, err
		case top.Duration <= 0:
			return nil, usagef("--duration must be above 0, such as 2s")
		case top.Sample > loader.MaxSampling:
			return nil, usagef("--sample %d is out of range; use 1 to %d", top.Sample, loader.MaxSampling)
		}
		top.Log = cmd.ErrOrStderr()
		err = whileAttached(func() (err error) {
			rows, err = top.Run(ctx, stateDir, prefix)
			return err
		})
		return rows, err
	}, status.PrintTop)
	cmd.Flags().DurationVar(&top.Duration, "duration", 2*time.Second, "watch for this long")
	cmd.Flags().Var(countOf(&top.Sample), "sample", "take one packet in `N`, at random (default: about 20,000 a second)")
	cmd.Flags().Var(countOf(&top.Limit), "limit", "show only the first `N`")
	return cmd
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

type savedStore struct {
	File string `json:"file"`
	store.Saved
}

func (s savedStore) String() string {
	return fmt.Sprintf("Saved %d %s to %s (%s)", s.Entries, english.PluralWord(s.Entries, "entry", ""), s.File, humanize.IBytes(uint64(s.Bytes)))
}

func checkStoreFile(path string) error {
	if path == "" || outfile.IsStdout(path) {
		return usagef("name a file for the store, not %q", path)
	}
	return nil
}

func newCacheSave() *cobra.Command {
	return reports(&cobra.Command{
		Use:   "save FILE",
		Short: "Write the store to a file, with its costs and counts",
		Long: `Write the store to a file, with its costs and counts, for cache load.

The node serves meanwhile, and needs no agent. The file is replaced whole or
not at all, and only its owner can read it.`,
		Example: "  sudo utilcache cache save /var/tmp/store",
		Args:    cobra.ExactArgs(1),
	}, func(ctx context.Context, stateDir string, args []string) (s savedStore, err error) {
		if err = checkStoreFile(args[0]); err == nil {
			s.File = args[0]
			s.Saved, err = agent.SaveStore(ctx, stateDir, s.File)
		}
		return s, err
	}, printLine)
}

func newCacheLoad() *cobra.Command {
	return reports(&cobra.Command{
		Use:   "load FILE",
		Short: "Add a saved store to a running node's",
		Long: `Add a saved store to a running node's. It may come from any host, policy or size.

The node serves meanwhile, and keeps the best of what fits. Where both have a name,
the node's own Data stays. The time since the save counts against freshness.
A damaged file is refused whole.`,
		Example: "  sudo utilcache cache load /var/tmp/store",
		Args:    cobra.ExactArgs(1),
	}, func(ctx context.Context, stateDir string, args []string) (control.Result, error) {
		if err := checkStoreFile(args[0]); err != nil {
			return control.Result{}, err
		}
		file, stop, err := control.ShareFile(args[0], stateDir)
		if err != nil {
			return control.Result{}, err
		}
		defer stop()
		return control.Send(ctx, stateDir, control.Request{Action: control.Load, File: file})
	}, printLine)
}
