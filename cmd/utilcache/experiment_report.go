package main

import (
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/utilcache/utilcache/internal/experiment/report"
	"github.com/utilcache/utilcache/internal/experiment/scenario"
)

// checkReport refuses now what would fail to be saved after a long run.
func (e *experiment) checkReport(cmd *cobra.Command) error {
	flags := cmd.Flags()
	dryRun, _ := flags.GetBool("dry-run") // only lab has it
	switch {
	case flags.Changed("report") && e.page == "", flags.Changed("figures") && e.figures == "":
		return usagef("--report and --figures need a path")
	case dryRun && e.page+e.figures != "":
		return usagef("--dry-run gives no results for --report or --figures")
	}
	// The directory comes first, since the page may go into it.
	if e.figures != "" {
		if err := report.MakeFigureDir(e.figures); err != nil {
			return fmt.Errorf("--figures: %w", err)
		}
	}
	if e.page != "" {
		if err := report.CheckPage(e.page, e.options.Topology, e.options.Trace, e.options.Plan); err != nil {
			return fmt.Errorf("--report: %w", err)
		}
	}
	return nil
}

// saveReport writes the page and the figures, if the flags ask for them.
func (e *experiment) saveReport(cmd *cobra.Command, results []scenario.Result) (failed error) {
	if e.page+e.figures == "" {
		return nil
	}
	r := report.New(append([]string{cmd.Root().Name()}, os.Args[1:]...), e.sweep, results)
	save := func(flag, path string, write func(string) error) {
		if path == "" {
			return
		}
		if err := write(path); err != nil {
			failed = errors.Join(failed, fmt.Errorf("--%s: %w", flag, err))
			return
		}
		fmt.Fprintf(cmd.ErrOrStderr(), "wrote the %s to %s\n", flag, path)
	}
	save("report", e.page, r.SavePage)
	save("figures", e.figures, r.SaveFigures)
	return failed
}
