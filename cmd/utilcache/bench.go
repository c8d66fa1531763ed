package main

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"regexp"

	"github.com/spf13/cobra"

	"github.com/utilcache/utilcache/internal/base/outfile"
	"github.com/utilcache/utilcache/internal/base/page"
	"github.com/utilcache/utilcache/internal/base/printable"
	"github.com/utilcache/utilcache/internal/measure/bench"
	"github.com/utilcache/utilcache/loader"
)

func newBench() *cobra.Command {
	var (
		opts bench.Options
		line lineFlags
		only string
		own  policyFiles
		out  benchOutput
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
			"highest rate that it sustains with no loss, as RFC 2544 does, for each of --sizes\n" +
			"and --hit-ratios. Then measure its latency at --loads.",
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
			if opts.Files, err = own.compile(); err != nil {
				return err
			} else if len(own) > 0 && !cmd.Flags().Changed("policy") {
				opts.Policies = nil
			}
			if opts.Binary, err = os.Executable(); err != nil {
				return err
			}
			opts.NDND, opts.NFD, opts.Logger = os.Getenv("NDND"), os.Getenv("NFD"), slog.Default()
			if err := checkReport(cmd, outfile.NewSet(own...), out.page, out.figures, bench.IsFigure); err != nil {
				return err
			}
			if line.port.Interface != "" {
				return line.run(cmd, out)
			}
			var results []bench.Result
			err = whileAttached(func() (err error) { results, err = bench.Run(cmd.Context(), opts); return err })
			return printFinished(cmd, err, len(results), fmt.Sprintf("%d of the cases", len(results)), func() error {
				return errors.Join(out.save(cmd, bench.Page(results), err), out.print(cmd, results))
			})
		},
	}
	flags := cmd.Flags()
	line.register(flags)
	opts.Policies = []string{loader.DefaultPolicy}
	flags.Var(listOf(&opts.Policies, parseWord), "policy", "the cache policy to measure, or a `list` to compare in the stage cases alone")
	own.addTo(flags)
	flags.IntVar(&opts.Rounds, "rounds", 11, "how often to run each case and its baseline")
	flags.BoolVar(&opts.Full, "full", false, "add policies, faces, sizes, stores, cores, the agent and goodput; takes minutes and 3 GB")
	flags.StringVar(&only, "only", "", "measure only the cases whose names match this regular expression")
	flags.BoolVar(&out.asJSON, "json", false, "print JSON")
	flags.BoolVar(&out.asCSV, "csv", false, "print CSV")
	flags.BoolVar(&out.asBenchstat, "benchstat", false, "print every round, for benchstat")
	flags.StringVar(&out.page, "report", "", "also write a self-contained HTML page of plots to `FILE`")
	flags.StringVar(&out.figures, "figures", "", "also save the plot of the stage cases as SVG and PDF in `DIR`")
	cmd.MarkFlagsMutuallyExclusive("json", "csv", "benchstat")
	return cmd
}

// benchOutput is the forms in which the flags ask for results.
type benchOutput struct {
	asJSON, asCSV, asBenchstat bool
	page, figures              string // paths
}

func (o benchOutput) print(cmd *cobra.Command, results []bench.Result) error {
	switch {
	case o.asJSON:
		return printJSON(cmd, results)
	case o.asCSV:
		return bench.WriteCSV(cmd.OutOrStdout(), results)
	case o.asBenchstat:
		return bench.WriteBenchstat(cmd.OutOrStdout(), results)
	}
	return bench.WriteTable(cmd.OutOrStdout(), results)
}

// save writes the page of --report, with why the run stopped if it did, and its figures.
func (o benchOutput) save(cmd *cobra.Command, p page.Page, stopped error) error {
	p.Command = append([]string{cmd.Root().Name()}, os.Args[1:]...)
	if stopped != nil {
		p.Partial = "Partial results: " + printable.Line(stopped.Error())
	}
	return errors.Join(
		saveOutput(cmd, "figures", o.figures, p.SaveFigures),
		saveOutput(cmd, "report", o.page, func(path string) error { return outfile.Save(path, p.Write) }))
}
