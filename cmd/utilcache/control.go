package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/utilcache/utilcache/internal/ops/control"
)

// lastsUntilReload ends the help of each command that edits a node.
const lastsUntilReload = `

The store, the counters and pending Interests stay. A refused change leaves the node as
it was. The configuration's file is not written: a reload or a new run undoes the change.`

// sends makes cmd send a request to the agent, and print the result.
func sends(cmd *cobra.Command, request func(args []string) (control.Request, error)) *cobra.Command {
	return reports(cmd, func(ctx context.Context, stateDir string, args []string) (control.Result, error) {
		r, err := request(args)
		if err != nil {
			return control.Result{}, err
		}
		return control.Send(ctx, stateDir, r)
	}, printLine)
}

func newReload() *cobra.Command {
	return sends(&cobra.Command{
		Use:   "reload",
		Short: "Have a running node read its configuration again",
		Long: `Have a running node read its configuration again, as SIGHUP does, and report the outcome.

The configuration replaces what the face and route commands have changed. If it is
wrong, the node serves on as it was. After a change of the store's size or policy, the
new store keeps the best of what fits, and the outcome says what was left out.`,
		Example: "  sudo utilcache reload",
		Args:    cobra.NoArgs,
	}, func([]string) (control.Request, error) { return control.Request{Action: control.Reload}, nil })
}

func newStop() *cobra.Command {
	request := control.Request{Action: control.Stop}
	cmd := sends(&cobra.Command{
		Use:   "stop",
		Short: "Stop a running node",
		Long: `Stop a node's agent, as SIGTERM does, and wait until the node is detached.

With --keep, here or on run, the node serves on with no agent.`,
		Example: "  sudo utilcache stop",
		Args:    cobra.NoArgs,
	}, func([]string) (control.Request, error) { return request, nil })
	cmd.Flags().BoolVar(&request.Keep, "keep", false, "leave the node serving, as SIGUSR2 does")
	return cmd
}
