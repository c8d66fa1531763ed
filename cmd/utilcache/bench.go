package main

import (
	"fmt"
	"log/slog"
	"os"
	"regexp"

	"github.com/spf13/cobra"

	"github.com/utilcache/utilcache/internal/measure/bench"
	"github.com/utilcache/utilcache/loader"
)

func newBench() *cobra.Command {
	var (
		opts                       bench.Options
		line                       lineFlags
		only                       string
		asJSON, asCSV, asBenchstat bool
	)
	cmd := &cobra.Command{
		Use:   "bench",
		Short: "Measure per-packet overhead and packet rates against bare programs",
		Long: "Measure per-packet overhead and packet rates against bare programs.\n" +
			"The serving cases give all the CPU time that a host spends on one Data, and\n" +
			"need an idle machine. If NFD or NDND names such a binary, it is measured too.\n\n" +
			"With NFD or NDND set, --only goodput fetches a file from that forwarder, with a\n" +
			"front cache and without, on three links. It takes minutes; --full includes it.\n\n" +
			"With --interface, warm the node at the other end of that link, and find the\n" +
			"highest rate of hits that it sustains with no loss, as RFC 2544 does.",
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			if err := line.check(cmd.Flags()); err != nil {
				return err
			}
			if opts.Rounds < 1 {
				return usagef("--rounds must be at least 1")
			}
			if opts.Only, err = regexp.Compile(only); err != nil {
				return usagef("--only: %w", err)
			}
			opts.NDND, opts.NFD, opts.Logger = os.Getenv("NDND"), os.Getenv("NFD"), slog.Default()
			var results []bench.Result
			if line.port.Interface == "" {
				err = whileAttached(func() (err error) { results, err = bench.Run(cmd.Context(), opts); return err })
			} else {
				results, err = line.run(cmd.Context())
			}
			return printFinished(cmd, err, len(results), fmt.Sprintf("%d of the cases", len(results)), func() error {
				switch {
				case asJSON:
					return printJSON(cmd, results)
				case asCSV:
					return bench.WriteCSV(cmd.OutOrStdout(), results)
				case asBenchstat:
					return bench.WriteBenchstat(cmd.OutOrStdout(), results)
				default:
					return bench.WriteTable(cmd.OutOrStdout(), results)
				}
			})
		},
	}
	flags := cmd.Flags()
	line.register(flags)
	flags.StringVar(&opts.Policy, "policy", loader.DefaultPolicy, "the cache policy to measure")
	flags.IntVar(&opts.Rounds, "rounds", 11, "how often to run each case and its baseline")
	flags.BoolVar(&opts.Full, "full", false, "add policies, faces, sizes, stores, cores, stages, the agent and goodput; takes minutes and 3 GB")
	flags.StringVar(&only, "only", "", "measure only the cases whose names match this regular expression")
	flags.BoolVar(&asJSON, "json", false, "print JSON")
	flags.BoolVar(&asCSV, "csv", false, "print CSV")
	flags.BoolVar(&asBenchstat, "benchstat", false, "print every round, for benchstat")
	cmd.MarkFlagsMutuallyExclusive("json", "csv", "benchstat")
	return cmd
}
