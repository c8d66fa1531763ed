package main

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/utilcache/utilcache/internal/base/outfile"
	"github.com/utilcache/utilcache/internal/base/printable"
	"github.com/utilcache/utilcache/internal/experiment/report"
	"github.com/utilcache/utilcache/internal/experiment/result"
)

// outputFlags choose the forms in which sim, lab and merge give a sweep's results.
type outputFlags struct {
	asJSON, asCSV, detail bool
	page, figures         string // paths
}

func (o *outputFlags) add(flags *pflag.FlagSet) {
	flags.BoolVar(&o.asJSON, "json", false, "print JSON")
	flags.BoolVar(&o.asCSV, "csv", false, "print CSV")
	flags.BoolVar(&o.detail, "detail", false, "add figures for each node and link to --json")
	flags.StringVar(&o.page, "report", "", "also write a self-contained HTML page of plots to `FILE`")
	flags.StringVar(&o.figures, "figures", "", "also save the plots as SVG and PDF in `DIR`")
}

func (o *outputFlags) check(flags *pflag.FlagSet) error {
	switch {
	case o.asJSON && o.asCSV:
		return usagef("give --json or --csv, not both")
	case o.detail && !o.asJSON:
		return usagef("--detail needs --json")
	case flags.Changed("report") && o.page == "", flags.Changed("figures") && o.figures == "":
		return usagef("--report and --figures need a path")
	}
	return nil
}

// checkPaths refuses now what would fail to be saved after a long run.
func (o *outputFlags) checkPaths(cmd *cobra.Command, files *outfile.Set) error {
	return checkReport(cmd, files, o.page, o.figures, report.IsFigure)
}

// checkReport checks the paths of --report and --figures.
func checkReport(cmd *cobra.Command, files *outfile.Set, page, figures string, isFigure func(string) bool) error {
	if figures == "" {
		return cmp.Or(checkOutput(cmd, files, "figures", ""), checkOutput(cmd, files, "report", page))
	}
	// The directory comes first, since the page may go into it.
	if err := outfile.MakeDir(figures); err != nil {
		return ofFlag("figures", err)
	}
	if err := checkOutput(cmd, files, "report", page); err != nil {
		return err
	}
	return ofFlag("figures", files.AddDir(figures, isFigure))
}

// write gives the results in every form that the flags chose.
func (o *outputFlags) write(cmd *cobra.Command, sweep *result.Sweep) error {
	// The files come first: a long table piped into head would end the process before them.
	return errors.Join(o.saveReport(cmd, sweep), o.print(cmd, sweep))
}

func (o *outputFlags) print(cmd *cobra.Command, sweep *result.Sweep) error {
	if !o.asJSON && !o.asCSV {
		return sweep.WriteTable(cmd.OutOrStdout())
	}
	// The table says so itself; JSON and CSV have no place for a remark.
	if sweep.Outline.Baseline != "" && sweep.Outline.Runs == 1 {
		fmt.Fprintln(cmd.ErrOrStderr(), "note:", result.OneRunNote)
	}
	if o.asCSV {
		return sweep.WriteCSV(cmd.OutOrStdout())
	}
	return printJSON(cmd, sweep.Runs())
}

// saveReport writes the page and the figures, if the flags ask for them.
func (o *outputFlags) saveReport(cmd *cobra.Command, sweep *result.Sweep) error {
	if o.page+o.figures == "" {
		return nil
	}
	r := report.New(sweep)
	return errors.Join(
		saveOutput(cmd, "figures", o.figures, r.SaveFigures),
		saveOutput(cmd, "report", o.page, func(path string) error { return outfile.Save(path, r.WriteHTML) }))
}

// saveOutput writes what a flag names, if it names anything, and says so.
func saveOutput(cmd *cobra.Command, flag, path string, write func(string) error) error {
	if path == "" {
		return nil
	}
	err := write(path)
	if err == nil && !outfile.IsStdout(path) {
		fmt.Fprintf(cmd.ErrOrStderr(), "wrote the %s to %s\n", flag, printable.Line(path))
	}
	return ofFlag(flag, err)
}

func printNotes(cmd *cobra.Command, notes []string) {
	for _, note := range notes {
		fmt.Fprintln(cmd.ErrOrStderr(), "note:", printable.Line(note))
	}
}
