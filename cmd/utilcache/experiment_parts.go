package main

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/utilcache/utilcache/internal/experiment/result"
	"github.com/utilcache/utilcache/internal/experiment/scenario"
	"github.com/utilcache/utilcache/internal/experiment/shard"
	"github.com/utilcache/utilcache/internal/experiment/slurm"
)

var (
	// callersFlags say where to run and what to print. A report does not show them, and a Slurm task is not given them.
	callersFlags = []string{"json", "csv", "detail", "report", "figures", "shard", "slurm", "parts", "slurm-dir", "hosts", "emit-configs", "dry-run", "hold", "help"}
	// machineFlags say how a machine does its part. A report does not show them, and parts may differ in them.
	machineFlags = []string{"jobs", "vm", "vm-kernel"}
	// inputFlags name files, which count by what they hold and not by their directory.
	inputFlags = []string{"topology", "trace", "plan", "policy-file"}
)

// slurmFlags send a sweep to a cluster.
type slurmFlags struct {
	wanted  bool
	parts   int
	under   string
	options slurm.Options
}

func (e *experiment) addPartFlags(cmd *cobra.Command) {
	e.flags.Var(shardFlag{&e.options.Shard}, "shard", "run only part `K/N` of the sweep, from 1, and print it as JSON for merge")
	e.flags.BoolVar(&e.slurm.wanted, "slurm", false, "run the sweep as a Slurm job array; options for sbatch follow --")
	e.flags.Var(positiveOf(&e.slurm.parts), "parts", fmt.Sprintf("cut the sweep into `N` tasks for --slurm (default: one a run, up to %d)", slurm.DefaultParts))
	e.flags.StringVar(&e.slurm.under, "slurm-dir", ".", "keep the parts of --slurm under `DIR`, which the nodes must share")
	cmd.Args = func(cmd *cobra.Command, args []string) (err error) {
		if cmd.ArgsLenAtDash() != 0 || !e.slurm.wanted && !e.flags.Changed("hosts") {
			return cobra.NoArgs(cmd, args)
		} else if e.slurm.wanted {
			e.slurm.options, err = slurm.ParseOptions(args)
		}
		return err
	}
	cmd.SetFlagErrorFunc(func(_ *cobra.Command, err error) error {
		if errors.As(err, new(*pflag.NotExistError)) && slices.Contains(os.Args, "--slurm") {
			return fmt.Errorf("%w; options for sbatch come last, after --, as in --slurm -- --partition short", err)
		}
		return err
	})
}

func (e *experiment) checkPartFlags() error {
	switch sharded := e.options.Shard.Valid(); {
	case sharded && e.slurm.wanted:
		return usagef("--slurm cuts the sweep up itself; give --parts N in place of --shard")
	case sharded && (e.asCSV || e.page+e.figures != ""):
		return usagef("--shard prints a part for merge; give --csv, --report and --figures to that")
	case !e.slurm.wanted && (e.flags.Changed("parts") || e.flags.Changed("slurm-dir")):
		return usagef("--parts and --slurm-dir need --slurm")
	case sharded:
		e.asJSON = true
	}
	return nil
}

// output gives what result.Run returned. If that stopped early, it gives the runs that had finished, and returns why.
func (e *experiment) output(cmd *cobra.Command, results []result.Result, stopped error) error {
	return printFinished(cmd, stopped, len(results), e.outOfAll(results), func() error {
		sweep := result.Sweep{Command: e.command(cmd), Detail: e.detail, Outline: result.OutlineOf(e.sweep), Results: results}
		if !e.options.Shard.Valid() {
			return e.write(cmd, &sweep)
		}
		part := shard.Part{Version: shard.Version, Shard: e.options.Shard, Partial: stopped != nil, Settings: e.settings, Sweep: sweep}
		return part.Write(cmd.OutOrStdout())
	})
}

// runOnSlurm takes the place of result.Run and output.
func (e *experiment) runOnSlurm(cmd *cobra.Command) error {
	array := slurm.Array{
		Settings: e.settings, Args: append(e.argsWithout("baseline"), "--baseline="), // nor an experiment file's
		Under: e.slurm.under, Options: e.slurm.options, Log: cmd.ErrOrStderr(),
		Parts: min(cmp.Or(e.slurm.parts, slurm.DefaultParts), result.OutlineOf(e.sweep).Size()),
	}
	var sweep *result.Sweep
	stopped := whileAttached(func() (err error) { sweep, err = array.Run(cmd.Context()); return err })
	if sweep == nil {
		return stopped
	}
	sweep.Command, sweep.Detail = e.command(cmd), e.detail
	sweep.Describe(result.OutlineOf(e.sweep))
	return printFinished(cmd, stopped, len(sweep.Results), e.outOfAll(sweep.Results), func() error { return e.write(cmd, sweep) })
}

func (e *experiment) outOfAll(finished []result.Result) string {
	return fmt.Sprintf("%d of %d runs", len(finished), len(e.sweep.Turns()))
}

// settle records what decides the results, however the flags were spelt or ordered.
func (e *experiment) settle(cmd *cobra.Command) error {
	digests, err := e.sweep.Digests(cmd.Context())
	if err != nil {
		return err
	}
	e.options.Warmup, e.options.Requests = e.sweep.Options.Warmup, e.sweep.Options.Requests
	build, err := thisBuild().identity()
	if err != nil {
		return err
	}
	e.settings = shard.Settings{"the command": cmd.Name(), "the build": build}
	e.flags.VisitAll(func(f *pflag.Flag) {
		values := []string{f.Value.String()}
		if swept, ok := f.Value.(*sweptFlag); ok && len(swept.texts) > 1 {
			values = slices.Clone(swept.texts)
		}
		for i, value := range values {
			if value != "" && slices.Contains(inputFlags, f.Name) {
				values[i] = filepath.Base(value)
			}
		}
		value := strings.ToValidUTF8(strings.Join(values, " "), "?") // as JSON needs
		if f.Name != "baseline" && f.Name != "file" && f.Name != "policy-file" && !slices.Contains(machineFlags, f.Name) && !slices.Contains(callersFlags, f.Name) {
			e.settings["--"+f.Name] = value
		}
	})
	if e.options.Warmup == scenario.Auto {
		e.settings["--warmup"] = "suited to the caches"
	}
	maps.Copy(digests, e.digests)
	for flag, digest := range digests {
		e.settings["the hash of the "+flag] = digest
	}
	return nil
}

// command is the one that a report shows: the same wherever the sweep ran, and whatever it printed.
func (e *experiment) command(cmd *cobra.Command) []string {
	return append([]string{cmd.Root().Name()}, e.argsWithout(machineFlags...)...)
}

// argsWithout returns the program's arguments as they were typed, less callersFlags, some more, and all after "--".
func (e *experiment) argsWithout(also ...string) (kept []string) {
	for args := os.Args[1:]; len(args) > 0 && args[0] != "--"; {
		name, _, joined := strings.Cut(args[0], "=")
		name, long := strings.CutPrefix(name, "--")
		words := 1
		if f := e.flags.Lookup(name); long && f != nil && f.NoOptDefVal == "" && !joined {
			words = min(2, len(args))
		}
		if !long || !slices.Contains(also, name) && !slices.Contains(callersFlags, name) {
			kept = append(kept, args[:words]...)
		}
		args = args[words:]
	}
	return kept
}

type shardFlag struct{ *scenario.Shard }

func (shardFlag) Type() string { return "K/N" }

func (f shardFlag) String() string {
	if !f.Valid() {
		return ""
	}
	return f.Shard.String()
}

func (f shardFlag) Set(text string) error {
	part, of, _ := strings.Cut(text, "/")
	// What is not a number comes out as one that is not valid.
	f.Part, _ = strconv.Atoi(strings.TrimSpace(part))
	f.Of, _ = strconv.Atoi(strings.TrimSpace(of))
	if !f.Valid() {
		return fmt.Errorf("expected K/N, such as 2/8, with K from 1 to N and N at most %d", scenario.MaxRuns)
	}
	return nil
}
