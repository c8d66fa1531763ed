// Command utilcache runs, inspects and measures an in-kernel NDN cache.
package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"

	"github.com/spf13/cobra"

	"github.com/utilcache/utilcache/internal/base/printable"
	"github.com/utilcache/utilcache/internal/base/vm"
	"github.com/utilcache/utilcache/internal/experiment/ansible"
	"github.com/utilcache/utilcache/internal/experiment/lab"
	"github.com/utilcache/utilcache/internal/experiment/scenario"
)

// Exit codes.
const (
	exitFailure     = 1
	exitUsage       = 2
	exitInterrupted = 130
)

// commands holds the subcommands. A file may add its own, as one behind a build tag must.
var commands = []func() *cobra.Command{
	newBench, newCache, newConfig, newCosts, newDetach, newDoctor, newFace, newLab, newLabHost, newMerge, newPktgen, newPlan, newPlot, newPolicy, newReload, newReplay, newRoute, newRun,
	newSim, newStatus, newStop, newTrace, newVersion,
}

func main() {
	if ansible.IsTap() {
		code, err := ansible.Tap()
		if err != nil {
			fmt.Fprintf(os.Stderr, "utilcache: %v\n", err)
		}
		os.Exit(code)
	}
	if vm.IsGuest() {
		vm.Init(lab.ServeGuest)
		return
	}
	os.Exit(execute())
}

func execute() int {
	slog.SetDefault(slog.New(slog.NewTextHandler(impatientWriter{os.Stderr}, nil)))
	ctx := watchInterrupts()

	// Cobra's errors have no type, but any before a command's own code runs is about the command line.
	started := false
	root := &cobra.Command{
		Use:           "utilcache",
		Short:         "An in-kernel cache for Named Data Networking that keeps what is costly to fetch again",
		Version:       thisBuild().String(),
		SilenceErrors: true,
		SilenceUsage:  true,

		PersistentPreRunE: func(cmd *cobra.Command, _ []string) error {
			err := cmp.Or(refuseRepeats(cmd, os.Args[1:]), cmd.ValidateRequiredFlags(), cmd.ValidateFlagGroups())
			started = err == nil
			return err
		},
	}
	root.SetOut(impatientWriter{os.Stdout})
	if !scenario.IsTerminal(os.Stderr) { // progress needs the terminal itself
		root.SetErr(impatientWriter{os.Stderr})
	}
	root.SetVersionTemplate("{{.Version}}\n")
	for _, command := range commands {
		root.AddCommand(command())
	}

	cmd, err := root.ExecuteContextC(ctx)
	switch {
	case err == nil:
		return 0
	case ctx.Err() != nil && errors.Is(err, context.Canceled):
		return exitInterrupted
	case !started || errors.As(err, new(usageError)):
		printError(cmd, err)
		cmd.PrintErrf("See '%s --help'.\n", cmd.CommandPath())
		return exitUsage
	default:
		printError(cmd, err)
		return exitFailure
	}
}

func printError(cmd *cobra.Command, err error) {
	cmd.PrintErrln("utilcache:", printable.Lines(err.Error()))
}

// usageError is a mistake on the command line.
type usageError struct{ error }

func usagef(format string, args ...any) error {
	return usageError{fmt.Errorf(format, args...)}
}

// printFinished gives a command's results. If it was stopped, it gives any that had finished, says that they are partial, and returns why.
func printFinished(cmd *cobra.Command, stopped error, finished int, inWords string, give func() error) error {
	if stopped == nil {
		return give()
	}
	if finished > 0 {
		if err := give(); err != nil {
			printError(cmd, err) // beside an interrupt, it would go unsaid
		}
		cmd.PrintErrf("note: these results are partial: only %s finished\n", inWords)
	}
	return stopped
}

// printJSON writes a command's result to stdout.
func printJSON[T any](cmd *cobra.Command, result T) error {
	enc := json.NewEncoder(cmd.OutOrStdout())
	enc.SetIndent("", "  ")
	return enc.Encode(result)
}

// printResult writes it as JSON, or else as text.
func printResult[T any](cmd *cobra.Command, asJSON bool, result T, text func(io.Writer, T) error) error {
	if asJSON {
		return printJSON(cmd, result)
	}
	return text(cmd.OutOrStdout(), result)
}

func printLine[T fmt.Stringer](out io.Writer, result T) error {
	_, err := fmt.Fprintln(out, result)
	return err
}
