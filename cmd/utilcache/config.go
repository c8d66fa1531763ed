package main

import (
	"errors"
	"io"

	"github.com/spf13/cobra"
	"go.yaml.in/yaml/v3"

	"github.com/utilcache/utilcache/agent"
)

func newConfig() *cobra.Command {
	var node nodeFlags
	show := &cobra.Command{
		Use:   "show",
		Short: "Print the running configuration, as a file that run takes",
		Long: `Print the running configuration, as a file that run -c takes.

It has the faces and routes that commands have added, and needs no agent.`,
		Example: "  sudo utilcache config show >node.yaml",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			cfg, sameRole, err := agent.RunningConfig(node.stateDir)
			if err != nil {
				return err
			}
			if !sameRole {
				cmd.PrintErrln("This router has no routes left. Add one to the file, or run will make a front cache of it.")
			}
			if !node.json {
				return printConfig(cmd.OutOrStdout(), cfg)
			}
			// By way of YAML, for the keys that a file has.
			var file yaml.Node
			var keys map[string]any
			if err := errors.Join(file.Encode(cfg), file.Decode(&keys)); err != nil {
				return err
			}
			return printJSON(cmd, keys)
		},
	}
	node.addTo(show)
	return group("config", "Show a node's configuration", show)
}

func printConfig(out io.Writer, cfg agent.Config) error {
	enc := yaml.NewEncoder(out)
	enc.SetIndent(2)
	return errors.Join(enc.Encode(cfg), enc.Close())
}
