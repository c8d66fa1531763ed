package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/utilcache/utilcache/agent"
	"github.com/utilcache/utilcache/internal/node/attach"
	"github.com/utilcache/utilcache/internal/node/pin"
	"github.com/utilcache/utilcache/loader"
)

func newDetach() *cobra.Command {
	var node nodeFlags
	cmd := &cobra.Command{
		Use:   "detach",
		Short: "Remove a node that was left serving",
		Long: `Take a node off its interfaces and remove its state, after a crash or run --keep.

It removes only what the node made. If there is no node, it does nothing and succeeds.
A node whose agent is running is left alone: stop the agent instead.`,
		Example: "  sudo utilcache detach",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			stateDir := node.stateDir
			if err := loader.CheckPrivileges(); err != nil {
				return err
			}
			found, err := attach.Detach(stateDir)
			if errors.Is(err, pin.ErrLocked) {
				who := "an agent"
				if s, err := agent.ReadStatus(stateDir); err == nil && s.AgentPID != 0 {
					who = fmt.Sprintf("the agent with process id %d", s.AgentPID)
				}
				return fmt.Errorf("%s is running the node at %s; stop it first", who, stateDir)
			}
			switch {
			case err != nil:
			case node.json:
				err = printJSON(cmd, map[string]bool{"detached": found})
			case found:
				_, err = fmt.Fprintln(cmd.OutOrStdout(), "Detached the node at", stateDir)
			default:
				_, err = fmt.Fprintln(cmd.OutOrStdout(), "There is no node at", stateDir)
			}
			return err
		},
	}
	node.addTo(cmd)
	return cmd
}
