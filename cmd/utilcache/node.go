package main

import (
	"context"
	"io"

	"github.com/spf13/cobra"

	"github.com/dustin/go-humanize/english"

	"github.com/utilcache/utilcache/internal/node/pin"
	"github.com/utilcache/utilcache/ndn"
)

func addStateDirFlag(cmd *cobra.Command, dir *string) {
	cmd.Flags().StringVar(dir, "state-dir", pin.DefaultDir, "the `DIR` on bpffs where the node is pinned")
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

// reports makes cmd ask something of a node, and print the answer.
func reports[T any](cmd *cobra.Command, ask func(ctx context.Context, stateDir string, args []string) (T, error), text func(io.Writer, T) error) *cobra.Command {
	var node nodeFlags
	node.addTo(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		answer, err := ask(cmd.Context(), node.stateDir, args)
		if err != nil {
			return err
		}
		return printResult(cmd, node.json, answer, text)
	}
	return cmd
}

// group returns a command that only holds others.
func group(use, short string, commands ...*cobra.Command) *cobra.Command {
	var names []string
	for _, command := range commands {
		names = append(names, command.Name())
	}
	cmd := &cobra.Command{
		Use: use, Short: short, Args: cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			return usagef("say what to do: %s", english.WordSeries(names, "or"))
		},
	}
	cmd.AddCommand(commands...)
	return cmd
}
