package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/utilcache/utilcache/internal/experiment/scenario"
)

// output writes results in every form that the flags chose.
func (e *experiment) output(cmd *cobra.Command, results []scenario.Result) error {
	// The files come first: a long table piped into head would end the process before them.
	return errors.Join(e.saveReport(cmd, results), e.writeResults(cmd, results))
}

func (e *experiment) writeResults(cmd *cobra.Command, results []scenario.Result) error {
	out := scenario.Output{Results: results, Baseline: e.options.Baseline}
	if !e.asJSON && !e.asCSV {
		return out.WriteTable(cmd.OutOrStdout())
	}
	// The table says so itself; JSON and CSV have no place for a remark.
	if out.Baseline != "" && e.options.Runs == 1 {
		fmt.Fprintln(cmd.ErrOrStderr(), "note:", scenario.OneRunNote)
	}
	if e.asCSV {
		return out.WriteCSV(cmd.OutOrStdout())
	}
	return out.WriteJSON(cmd.OutOrStdout(), e.detail)
}
