package main

import (
	"errors"
	"log/slog"

	"github.com/spf13/cobra"
	"go.yaml.in/yaml/v3"

	"github.com/utilcache/utilcache/agent"
	"github.com/utilcache/utilcache/loader"
)

func init() { commands = append(commands, newRun) }

func newRun() *cobra.Command {
	var (
		file, stateDir string
		keep, check    bool
	)
	cmd := &cobra.Command{
		Use:   "run -c FILE",
		Short: "Run a node in the foreground",
		Long: `Run a node in the foreground.

SIGINT and SIGTERM detach it. After a crash, or with --keep, the kernel goes on
forwarding and caching, and the next run on the same state directory takes over.`,
		Example: "  sudo utilcache run -c examples/router.yaml",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			switch {
			case file == "":
				return usagef("name the node's configuration with -c FILE")
			case keep && stateDir == "":
				return usagef("--keep needs a state directory to hold the node")
			}
			cfg, err := agent.ReadConfig(file)
			if err != nil {
				return err
			}
			if check {
				return printYAML(cmd, cfg)
			}
			node, err := agent.Start(cfg, agent.Options{StateDir: stateDir, Logger: slog.Default()})
			if err != nil {
				return err
			}
			slog.Info("serving", "config", file, "state_dir", stateDir)
			<-cmd.Context().Done()
			if keep {
				slog.Info("leaving the node attached")
				return node.Leave()
			}
			slog.Info("detaching")
			return node.Close()
		},
	}
	cmd.Flags().StringVarP(&file, "config", "c", "", "the node's configuration, a YAML `FILE`")
	cmd.Flags().BoolVar(&keep, "keep", false, "leave the node serving on exit")
	cmd.Flags().BoolVar(&check, "check", false, "only read the configuration and print it as understood")
	addStateDirFlag(cmd, &stateDir)
	return cmd
}

func addStateDirFlag(cmd *cobra.Command, dir *string) {
	cmd.Flags().StringVar(dir, "state-dir", loader.DefaultStateDir, "the `DIR` on bpffs where the node is pinned")
}

func printYAML(cmd *cobra.Command, cfg agent.Config) error {
	enc := yaml.NewEncoder(cmd.OutOrStdout())
	enc.SetIndent(2)
	return errors.Join(enc.Encode(cfg), enc.Close())
}
