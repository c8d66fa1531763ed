// Command utilcache runs, inspects and measures an in-kernel NDN cache.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/utilcache/utilcache/internal/experiment/ansible"
)

// Exit codes.
const (
	exitFailure     = 1
	exitUsage       = 2
	exitInterrupted = 130
)

// commands holds the subcommands. A file may add its own, as one behind a build tag must.
var commands = []func() *cobra.Command{
	newBench, newCache, newDetach, newDoctor, newFace, newLab, newLabHost, newMerge, newPktgen, newPlan, newReload, newReplay, newRoute, newRun,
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
	os.Exit(execute())
}

func execute() int {
	slog.SetDefault(slog.New(slog.NewTextHandler(os.Stderr, nil)))
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()

	root := &cobra.Command{
		Use:           "utilcache",
		Short:         "An in-kernel cache for Named Data Networking that keeps what is dear to fetch again",
		Version:       thisBuild().String(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.SetVersionTemplate("{{.Version}}\n")
	for _, command := range commands {
		root.AddCommand(command())
	}
	started := false
	noteStart(root, &started)

	cmd, err := root.ExecuteContextC(ctx)
	switch {
	case err == nil:
		return 0
	case ctx.Err() != nil && errors.Is(err, context.Canceled):
		return exitInterrupted
	case !started || errors.As(err, new(usageError)):
		fmt.Fprintf(os.Stderr, "utilcache: %v\nSee '%s --help'.\n", err, cmd.CommandPath())
		return exitUsage
	default:
		fmt.Fprintf(os.Stderr, "utilcache: %v\n", err)
		return exitFailure
	}
}

// noteStart sets *started once a command's own code runs. Cobra's errors have
// no type, but any error before that point is about the command line.
func noteStart(cmd *cobra.Command, started *bool) {
	if run := cmd.RunE; run != nil {
		cmd.RunE = func(cmd *cobra.Command, args []string) error {
			*started = true
			return run(cmd, args)
		}
	}
	for _, sub := range cmd.Commands() {
		noteStart(sub, started)
	}
}

// usageError is a mistake on the command line.
type usageError struct{ error }

func usagef(format string, args ...any) error {
	return usageError{fmt.Errorf(format, args...)}
}

// printJSON writes a command's result to stdout.
func printJSON[T any](cmd *cobra.Command, result T) error {
	enc := json.NewEncoder(cmd.OutOrStdout())
	enc.SetIndent("", "  ")
	return enc.Encode(result)
}
