package main

import (
	"fmt"
	"io"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/utilcache/utilcache/internal/experiment/lab"
	"github.com/utilcache/utilcache/internal/experiment/scenario"
	"github.com/utilcache/utilcache/loader"
)

func newLab() *cobra.Command {
	var (
		options lab.Options
		emitDir string
		dryRun  bool
	)
	cmd := &cobra.Command{
		Use:   "lab",
		Short: "Run an experiment with real packets on veth",
		Long: `Builds a topology in namespaces of its own, with a real node for each router, and
sends the same requests under each policy. It needs root, and leaves nothing behind.`,
		Example: "  sudo utilcache lab --topology Geant2012.graphml --policy lce-lru,utility --link-costs 10,100,1000 --cache-ratio 0.01",
	}
	e, flags := newExperiment(cmd, "lce-lru", loader.DefaultPolicy), cmd.Flags()
	flags.BoolVar(&options.Inspect, "hold", false, "leave the last run's network up until Ctrl-C, and say how to inspect it")
	flags.StringVar(&emitDir, "emit-configs", "", "write each router's node.yaml under `DIR`, for the last policy")
	flags.BoolVar(&dryRun, "dry-run", false, "read the inputs and write --emit-configs, but build nothing")
	flags.IntVar(&options.Window, "window", 0, "requests under way at once; 1 keeps their order exactly (default: suited to the caches)")
	flags.StringVar((*string)(&options.XDP), "xdp", string(lab.FastestXDP), "attach in this `mode`: native, generic or off")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		switch {
		case flags.Changed("window") && (options.Window < 1 || options.Window > lab.MaxWindow):
			return usagef("--window takes 1 to %d, not %d", lab.MaxWindow, options.Window)
		case options.XDP != loader.Native && options.XDP != loader.Generic && options.XDP != loader.Off:
			return usagef("--xdp takes native, generic or off, not %q", options.XDP)
		case dryRun && options.Inspect:
			return usagef("--dry-run builds nothing for --hold to keep")
		case dryRun && e.page+e.figures != "":
			return usagef("--dry-run gives no results for --report or --figures")
		case options.Inspect && (e.slurm.wanted || e.options.Shard.Valid()):
			return usagef("--hold keeps the last network of a whole sweep, so it goes with neither --slurm nor --shard")
		}
		sweep, err := e.load(cmd, loader.Policies())
		if err != nil {
			return err
		}
		if emitDir != "" {
			policy := sweep.Options.Policies[len(sweep.Options.Policies)-1]
			written, err := lab.EmitConfigs(emitDir, sweep.First, policy)
			if err != nil {
				return fmt.Errorf("--emit-configs: %w", err)
			}
			fmt.Fprintf(cmd.ErrOrStderr(), "wrote %d configurations for %s under %s\n", written, policy, emitDir)
		}
		if dryRun {
			return nil
		} else if e.slurm.wanted {
			return e.runOnSlurm(cmd)
		}
		return lab.Run(cmd.Context(), sweep, options, cmd.ErrOrStderr(), func(results []scenario.Result, last *lab.Lab) error {
			if err := e.output(cmd, results); err != nil || !options.Inspect {
				return err
			}
			if err := printPlaces(cmd.ErrOrStderr(), last.Places()); err != nil {
				return err
			}
			<-cmd.Context().Done()
			return nil
		})
	}
	return cmd
}

func printPlaces(w io.Writer, places []lab.Place) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "\nNODE\tROLE\tNAMESPACE\tSTATE DIR OR INTERFACES")
	for _, p := range places {
		fmt.Fprintf(table, "%s\t%s\t%s\t%s%s\n", p.Node.ID, p.Node.Role, p.Namespace, p.StateDir, strings.Join(p.Interfaces, ","))
	}
	fmt.Fprint(table, `
Holding the network until Ctrl-C. As root, in another terminal:
  utilcache status --state-dir STATE_DIR
  nsenter --net=NAMESPACE ip link
`)
	return table.Flush()
}
