package main

import (
	"encoding/json"
	"time"

	"github.com/spf13/cobra"

	"github.com/utilcache/utilcache/agent"
	"github.com/utilcache/utilcache/internal/ops/status"
)

type statusFlags struct {
	nodeFlags
	status.Watch
	watch bool
	count int
}

func newStatus() *cobra.Command {
	var f statusFlags
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show a node's faces and counters, or its live rates",
		Long: `Show a node's faces and counters, or its live rates.

It exits 0 only if the node is serving, with or without its agent, or if its agent
is waiting for its interfaces to return.`,
		Example: "  sudo utilcache status\n  sudo utilcache status --watch --timing",
		Args:    cobra.NoArgs,
		RunE:    func(cmd *cobra.Command, _ []string) error { return f.run(cmd) },
	}
	f.addTo(cmd)
	cmd.Flags().BoolVar(&f.watch, "watch", false, "print a line of rates for each interval")
	cmd.Flags().BoolVar(&f.Timed, "timing", false, "measure the ns a packet for an interval, by the kernel's BPF statistics")
	cmd.Flags().DurationVar(&f.Interval, "interval", time.Second, "the period of --watch and --timing")
	cmd.Flags().Var(countOf(&f.count), "count", "stop watching after `N` lines")
	return cmd
}

func (f *statusFlags) run(cmd *cobra.Command) error {
	switch {
	case f.Interval <= 0:
		return usagef("--interval must be above 0, such as 1s")
	case cmd.Flags().Changed("interval") && !f.watch && !f.Timed:
		return usagef("--interval needs --watch or --timing")
	case cmd.Flags().Changed("count") && !f.watch:
		return usagef("--count needs --watch")
	}
	f.StateDir = f.stateDir
	read := agent.ReadStatusWithUsage
	if f.watch {
		read = agent.ReadStatus
	}
	s, err := read(f.stateDir)
	if err != nil {
		return err
	}
	if f.watch {
		return f.watchRates(cmd, s.Total)
	}
	var measured *status.Timing
	if f.Timed {
		if measured, err = f.Wait(cmd.Context()); err != nil {
			return err
		}
	}
	if f.json {
		return printJSON(cmd, struct {
			agent.Status
			Timing *status.Timing `json:"timing,omitempty"`
		}{s, measured})
	}
	if err := status.Print(cmd.OutOrStdout(), s); err != nil || measured == nil {
		return err
	}
	return measured.Print(cmd.OutOrStdout())
}

func (f *statusFlags) watchRates(cmd *cobra.Command, start agent.Traffic) error {
	const headingEvery = 20
	lines := 0
	return f.Rates(cmd.Context(), start, f.count, func(r status.Rates) error {
		if lines++; f.json {
			return json.NewEncoder(cmd.OutOrStdout()).Encode(r)
		}
		return r.Print(cmd.OutOrStdout(), lines%headingEvery == 1)
	})
}
