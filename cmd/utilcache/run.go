package main

import (
	"cmp"
	"math"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/utilcache/utilcache/agent"
	"github.com/utilcache/utilcache/internal/node/attach"
	"github.com/utilcache/utilcache/internal/node/follow"
	"github.com/utilcache/utilcache/internal/ops/serve"
	"github.com/utilcache/utilcache/loader"
)

func newRun() *cobra.Command {
	var (
		file, stateDir string
		keep, check    bool
		front          frontFlags
	)
	cmd := &cobra.Command{
		Use:   "run (-c FILE | --interface NAME)",
		Short: "Run a node in the foreground",
		Long: `Run a node in the foreground.

With --interface it is a front cache for the NDN forwarder on this host, and needs
no configuration: it stores the Data that the forwarder sends, answers from the
kernel, and passes all else up. Content that took longer to fetch is worth more.
With --follow the kernel also forwards, by the forwarder's own routes.

SIGHUP reads the configuration again; if it is wrong, the node serves on unchanged.
SIGINT and SIGTERM detach the node. After a crash, SIGUSR2, or with --keep, the kernel
goes on forwarding and caching, and the next run on the same state directory takes
over, with the store, the cost estimates and the counters.`,
		Example: "  sudo utilcache run --interface eth0\n  sudo utilcache run --interface eth0 --interface eth1 --follow\n  sudo utilcache run -c examples/router.yaml",
		Args: func(cmd *cobra.Command, args []string) error {
			// A flag's value that may be left out is an argument to pflag, unless it follows an equals sign.
			if len(args) > 0 && front.cfg.Follow == follow.DefaultSocket {
				front.cfg.Follow, args = args[0], args[1:]
			}
			return cobra.NoArgs(cmd, args)
		},
		RunE: func(cmd *cobra.Command, _ []string) error {
			if keep && stateDir == "" {
				return usagef("--keep needs a state directory to hold the node")
			}
			cfg, err := front.config(file)
			if err != nil {
				return err
			}
			if check {
				if err := cfg.Check(); err != nil {
					return err
				}
				return printConfig(cmd.OutOrStdout(), cfg)
			}
			reread := func() (agent.Config, error) {
				return abandon(impatience, func() (agent.Config, error) { return front.config(file) })
			}
			return whileAttached(func() error { return serve.Run(cmd.Context(), cfg, stateDir, keep, reread) })
		},
	}
	cmd.Flags().StringVarP(&file, "config", "c", "", "the node's configuration, a YAML `FILE`")
	cmd.Flags().BoolVar(&keep, "keep", false, "leave the node serving on exit")
	cmd.Flags().BoolVar(&check, "check", false, "only check the configuration and print it as understood")
	addStateDirFlag(cmd, &stateDir)
	front.addTo(cmd)
	return cmd
}

// frontFlags describe a front cache in place of a file.
type frontFlags struct {
	set       *pflag.FlagSet
	cfg       agent.Config
	capacity  int
	localCost uint32
	ports     []uint
	xdp       attach.Mode // goes with a file too
}

func (f *frontFlags) addTo(cmd *cobra.Command) {
	f.set = pflag.NewFlagSet("front", pflag.ContinueOnError)
	f.set.StringSliceVarP(&f.cfg.Front.Interfaces, "interface", "i", nil, "be a front cache on the interface `NAME`; repeatable")
	f.set.StringVar(&f.cfg.Cache.Policy, "policy", loader.DefaultPolicy, "the cache's `POLICY`: "+strings.Join(slices.DeleteFunc(loader.Policies(), needsPlan), ", "))
	f.set.StringVar(&f.cfg.Cache.PolicyFile, "policy-file", "", policyFileUsage)
	f.set.IntVar(&f.capacity, "capacity", 0, "store up to `N` packets (default 16384)")
	f.set.StringVar(&f.cfg.Cache.Size, "size", "", "give the store this much memory, in place of --capacity: `BYTES` such as 4GiB or 500MB")
	f.set.StringArrayVar(&f.cfg.Cache.Exclude, "exclude", nil, "never store Data under `PREFIX`; repeatable")
	f.set.Uint32Var(&f.localCost, "local-cost", 1, "the cost of Data produced on this host, as `MICROSECONDS` of round trip")
	f.set.UintSliceVar(&f.ports, "port", nil, "a UDP `PORT` of the forwarder, besides 6363; repeatable")
	f.set.StringVar(&f.cfg.Follow, "follow", "", "also forward in the kernel, by the routes of the forwarder at this Unix `SOCKET`")
	f.set.Lookup("follow").NoOptDefVal = follow.DefaultSocket
	f.set.StringVar(&f.cfg.Metrics, "metrics", "", "serve Prometheus metrics on `HOST:PORT`")
	cmd.Flags().AddFlagSet(f.set)
	cmd.Flags().StringVar((*string)(&f.xdp), "xdp", "", "attach XDP in this `MODE`: native, generic or off (default: native where it can answer)")
}

func needsPlan(policy string) bool { return policy == "static" }

// config returns the node that the flags describe, or else the one in file.
func (f *frontFlags) config(file string) (agent.Config, error) {
	cfg, given := f.cfg, ""
	f.set.VisitAll(func(flag *pflag.Flag) {
		if flag.Changed {
			given = flag.Name
		}
	})
	cfg.Datapath.XDP = f.xdp
	switch {
	case f.xdp != "" && !slices.Contains(attach.XDPModes, string(f.xdp)):
		return cfg, usagef("--xdp takes native, generic or off, not %q", f.xdp)
	case file != "" && given != "":
		return cfg, usagef("--%s does not go with -c; set it in %s", given, file)
	case file != "":
		cfg, err := agent.ReadConfig(file)
		cfg.Datapath.XDP = cmp.Or(f.xdp, cfg.Datapath.XDP)
		return cfg, err
	case len(cfg.Front.Interfaces) == 0:
		return cfg, usagef("name the node's configuration with -c FILE, or a front cache's interface with --interface NAME")
	case f.set.Changed("follow") && cfg.Follow == "":
		return cfg, usagef("--follow has an empty path; leave it out for %s", follow.DefaultSocket)
	case f.set.Changed("policy-file") && f.set.Changed("policy"):
		return cfg, usagef("--policy and --policy-file both name the policy; give one")
	case f.set.Changed("policy-file") && cfg.Cache.PolicyFile == "":
		return cfg, usagef("--policy-file has an empty path")
	case f.set.Changed("policy-file"):
		cfg.Cache.Policy = ""
	case needsPlan(cfg.Cache.Policy):
		return cfg, usagef("--policy %s needs a plan; give it one in a configuration, with -c FILE", cfg.Cache.Policy)
	}
	for _, port := range f.ports {
		if port == 0 || port > math.MaxUint16 {
			return cfg, usagef("--port %d is out of range; use 1 to 65535", port)
		}
		cfg.Front.Ports = append(cfg.Front.Ports, uint16(port))
	}
	if f.set.Changed("capacity") {
		cfg.Cache.Capacity = &f.capacity
	}
	if cfg.Metrics == "off" { // as the key takes it
		cfg.Metrics = ""
	}
	cfg.Front.LocalCost = &f.localCost
	if err := cfg.Validate(); err != nil {
		return cfg, usagef("%v", err)
	}
	return cfg, nil
}
