package main

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/dustin/go-humanize/english"
	"github.com/spf13/cobra"

	"github.com/utilcache/utilcache/agent"
	"github.com/utilcache/utilcache/internal/base/printable"
	"github.com/utilcache/utilcache/internal/base/ulc"
	"github.com/utilcache/utilcache/internal/experiment/ansible"
	"github.com/utilcache/utilcache/internal/experiment/lab"
	"github.com/utilcache/utilcache/internal/experiment/result"
	"github.com/utilcache/utilcache/internal/node/attach"
	"github.com/utilcache/utilcache/internal/node/policyfile"
	"github.com/utilcache/utilcache/internal/ops/serve"
	"github.com/utilcache/utilcache/loader"
)

var xdpModes = english.WordSeries(attach.XDPModes, "or")

type labFlags struct {
	*experiment
	lab            lab.Options
	vm             vmFlags
	emitDir, hosts string
	dryRun         bool
	own            policyFiles
}

func newLab() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "lab [flags] [-- OPTION...]",
		Short: "Run an experiment with real packets, on veth or across hosts",
		Long: `Builds a topology in namespaces of its own, with a real node for each router, and
sends the same requests under each policy. It needs root or --vm, and leaves nothing behind.
Each parameter takes a list, and every combination is run.

With --hosts, the network is spread over the hosts of an Ansible inventory and joined
by VXLAN. Root is then needed there, not here.`,
		Example: `  sudo utilcache lab --topology Geant2012.graphml --policy lce-lru,utility --link-costs 10,100,1000 --cache-ratio 0.01
  utilcache lab --topology Geant2012.graphml --cache-ratio 0.01 --hosts inventory.ini -- --limit testbed`,
	}
	f, flags := &labFlags{experiment: newExperiment(cmd, "lce-lru", loader.DefaultPolicy)}, cmd.Flags()
	flags.BoolVar(&f.lab.Inspect, "hold", false, "leave the last run's network up until Ctrl-C, for commands and applications of your own")
	flags.StringVar((*string)(&f.lab.Transport), "transport", string(lab.Ethernet), "the `kind` of link: ether, or udp, which real applications can use under --hold")
	flags.StringVar(&f.emitDir, "emit-configs", "", "write each router's node.yaml under `DIR`, for the last policy")
	flags.BoolVar(&f.dryRun, "dry-run", false, "read the inputs and write --emit-configs, but build nothing")
	flags.IntVar(&f.lab.Window, "window", 0, "requests under way at once; 1 keeps their order exactly (default: suited to the caches)")
	flags.StringVar((*string)(&f.lab.XDP), "xdp", string(lab.FastestXDP), "attach in this `mode`: "+xdpModes)
	flags.StringVar(&f.hosts, "hosts", "", "spread the network over the hosts of an Ansible inventory `FILE`; options for ansible-playbook follow --")
	flags.Float64Var(&f.lab.Alpha, "alpha", ulc.DefaultAlpha, "weight of a new sample in a content's average cost")
	f.sweeps("transport", "window", "xdp", "alpha")
	f.vm.add(flags)
	f.own.addTo(flags)
	cmd.RunE = f.run
	return cmd
}

func (f *labFlags) checkFlags() error {
	switch o := f.lab; {
	case f.flags.Changed("window") && (o.Window < 1 || o.Window > lab.MaxWindow):
		return usagef("--window takes 1 to %d, not %d", lab.MaxWindow, o.Window)
	case !(o.Alpha > 0 && o.Alpha <= 1):
		return usagef("--alpha takes a weight above 0 and at most 1, not %v", o.Alpha)
	case (f.hosts != "" || f.vm.wanted()) && f.options.Grid().Value(0, "trace") != "":
		return usagef("--hosts and --vm take one --trace, not a list")
	case !slices.Contains(attach.XDPModes, string(o.XDP)):
		return usagef("--xdp takes %s, not %q", xdpModes, o.XDP)
	case o.Transport != lab.Ethernet && o.Transport != lab.UDP:
		return usagef("--transport takes ether or udp, not %q", o.Transport)
	case f.dryRun && o.Inspect:
		return usagef("--dry-run builds nothing for --hold to keep")
	case f.dryRun && f.page+f.figures != "":
		return usagef("--dry-run gives no results for --report or --figures")
	case o.Inspect && (f.slurm.wanted || f.options.Shard.Valid()):
		return usagef("--hold keeps the last network of a whole sweep, so it goes with neither --slurm nor --shard")
	case f.flags.Changed("emit-configs") && f.emitDir == "":
		return usagef("--emit-configs needs a directory")
	case f.flags.Changed("hosts") && f.hosts == "":
		return usagef("--hosts needs an inventory")
	case f.hosts != "" && f.slurm.wanted:
		return usagef("--slurm and --hosts both say where to run; give one")
	case f.flags.Changed("vm-kernel") && f.vm.image == "":
		return usagef("--vm-kernel needs a kernel's image")
	case f.vm.wanted() && f.hosts != "":
		return usagef("--vm and --hosts both say where to run; give one")
	case f.vm.wanted() && o.Inspect:
		return usagef("nothing could reach the network that --hold keeps in a guest; leave out --vm")
	case f.hosts != "" && o.Inspect && len(f.own) > 0:
		return usagef("a held router reads its --policy-file again, and other hosts lack it; leave out --hold or --hosts")
	case f.hosts != "" && o.XDP == attach.Native:
		return usagef("VXLAN has no native XDP, so --hosts takes --xdp generic or off")
	}
	return nil
}

// addPolicyFiles has each run after the policies of --policy, unless that names it. It returns all that may be named.
func (f *labFlags) addPolicyFiles() ([]string, error) {
	files, err := f.own.compile()
	known := loader.Policies()
	f.lab.Files, f.digests = map[string]*policyfile.Policy{}, map[string]string{}
	for _, file := range files {
		name := strings.ToLower(file.Name()) // as --policy and --baseline are
		if f.lab.Files[name] != nil {
			return nil, usagef("two of --policy-file are called %s; rename one", name)
		}
		if !slices.Contains(f.options.Policies, name) {
			f.options.Policies = append(f.options.Policies, name)
		}
		f.lab.Files[name], f.digests["policy "+name], known = file, file.Digest(), append(known, name)
	}
	return known, err
}

func (f *labFlags) run(cmd *cobra.Command, args []string) error {
	f.inputs = slices.Concat([]string{f.hosts, f.vm.image}, f.own, args)
	known, err := f.addPolicyFiles()
	if err != nil {
		return err
	}
	var variants []lab.Options
	sweep, err := f.load(cmd, known, func() error {
		variants = append(variants, f.lab)
		return f.checkFlags()
	})
	if err != nil {
		return err
	}
	log := cmd.ErrOrStderr()
	if f.emitDir != "" {
		policy := sweep.Options.Policies[len(sweep.Options.Policies)-1]
		written, err := lab.EmitConfigs(f.files, f.emitDir, sweep.First, policy, variants[0])
		if err != nil {
			return ofFlag("emit-configs", err)
		}
		fmt.Fprintf(log, "wrote %s for %s under %s\n", printable.Count(written, "configuration"), policy, printable.Line(f.emitDir))
	}
	runOn := func(ctx context.Context, hosts *lab.Hosts) error {
		for i := range variants {
			variants[i].Hosts = hosts
		}
		return lab.Run(ctx, sweep, variants, log, func(results []result.Result, stopped error, last *lab.Lab) error {
			if err := f.output(cmd, results, stopped); err != nil || !f.lab.Inspect {
				return err
			}
			if err := last.Hold(ctx, operate); err != nil {
				return err
			}
			if err := printPlaces(log, last.Places()); err != nil {
				return err
			}
			if <-ctx.Done(); cmd.Context().Err() == nil {
				return context.Cause(ctx)
			}
			return nil
		})
	}
	switch {
	case f.dryRun:
		return nil
	case f.slurm.wanted:
		return f.runOnSlurm(cmd)
	case f.hosts != "":
		return lab.OnHosts(cmd.Context(), f.hosts, args, sweep, log, runOn)
	case f.vm.wanted():
		kernel, err := f.vm.kernel()
		if err != nil {
			return err
		}
		return lab.OnGuest(cmd.Context(), kernel, sweep, log, runOn)
	}
	return runOn(cmd.Context(), nil)
}

// operate is a lab.Operator.
func operate(ctx context.Context, node *agent.Agent, stateDir, configFile string) error {
	return serve.Obey(ctx, node, stateDir, func() (agent.Config, error) {
		return abandon(impatience, func() (agent.Config, error) { return agent.ReadConfig(configFile) })
	})
}

func printPlaces(w io.Writer, places []lab.Place) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', tabwriter.DiscardEmptyColumns)
	column, where, program := "", "in another terminal", "utilcache"
	if places[0].Host != "" {
		column, where, program = "HOST", "on the node's host, with the PID in its paths", "/proc/PID/exe"
	}
	fmt.Fprintf(table, "\n%s\vNODE\tROLE\tNAMESPACE\tSTATE DIR OR INTERFACES\tCONFIG OR ROUTERS\tPREFIX\n", column)
	for _, p := range places {
		fmt.Fprintf(table, "%s\v%s\t%s\t%s\t%s%s\t%s%s\t%s\n", printable.Line(p.Host), printable.Line(p.Node.ID), p.Node.Role, p.Namespace,
			p.StateDir, strings.Join(p.Interfaces, ","), p.Config, strings.Join(p.Routers, ","), p.Prefix)
	}
	fmt.Fprintf(table, `
Holding the network until Ctrl-C. As root, %s:
  %s status --state-dir STATE_DIR    # or face, route, reload
  nsenter --net=NAMESPACE ip address
`, where, program)
	return table.Flush()
}

func newLabHost() *cobra.Command {
	return &cobra.Command{
		Use:    lab.HostCommand + " GREETING",
		Short:  "Carry a share of a lab; lab --hosts starts this on each host",
		Hidden: true,
		Args:   cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			stream, err := ansible.Answer(args[0])
			if err != nil {
				return err
			}
			return lab.Serve(cmd.Context(), stream, operate)
		},
	}
}
