package main

import (
	"fmt"
	"io"
	"slices"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/utilcache/utilcache/agent"
)

func init() { commands = append(commands, newStatus) }

type statusFlags struct {
	nodeFlags
	watch, timing bool
	interval      time.Duration
	count         int
}

func newStatus() *cobra.Command {
	var f statusFlags
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show a node's faces and counters, or its live rates",
		Long: `Show a node's faces and counters, or its live rates.

It exits 0 only if the node is serving, with or without its agent.`,
		Example: "  sudo utilcache status\n  sudo utilcache status --watch --timing",
		Args:    cobra.NoArgs,
		RunE:    func(cmd *cobra.Command, _ []string) error { return f.run(cmd) },
	}
	f.addTo(cmd)
	cmd.Flags().BoolVar(&f.watch, "watch", false, "print a line of rates for each interval")
	cmd.Flags().BoolVar(&f.timing, "timing", false, "measure the ns a packet for an interval, by the kernel's BPF statistics")
	cmd.Flags().DurationVar(&f.interval, "interval", time.Second, "the period of --watch and --timing")
	cmd.Flags().Var(countOf(&f.count), "count", "stop watching after `N` lines")
	return cmd
}

func (f *statusFlags) run(cmd *cobra.Command) error {
	switch {
	case f.interval <= 0:
		return usagef("--interval must be above 0, such as 1s")
	case cmd.Flags().Changed("interval") && !f.watch && !f.timing:
		return usagef("--interval needs --watch or --timing")
	case cmd.Flags().Changed("count") && !f.watch:
		return usagef("--count needs --watch")
	}
	status, err := agent.ReadStatus(f.stateDir)
	if err != nil {
		return err
	}
	if f.watch {
		return f.printRates(cmd, reading{status.Total, time.Now()})
	}
	var measured *timing
	if f.timing {
		if measured, err = f.pass(cmd.Context()); err != nil {
			return err
		}
	}
	if f.json {
		return printJSON(cmd, struct {
			agent.Status
			Timing *timing `json:"timing,omitempty"`
		}{status, measured})
	}
	if err := printStatus(cmd.OutOrStdout(), status); err != nil || measured == nil {
		return err
	}
	return measured.print(cmd.OutOrStdout())
}

// dearest describes w̄max, which is 0 until the agent has a sample, and again once all have aged out.
func dearest(s agent.Status, cost string) string {
	if s.MaxCost == 0 {
		return "no content has a cost estimate"
	}
	return "dearest content " + cost
}

// asTime reads a measured cost.
func asTime(cost uint64) time.Duration { return time.Duration(cost) * time.Microsecond }

func printStatus(out io.Writer, s agent.Status) error {
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	role := "router"
	if s.Front {
		role = "front cache"
	}
	if s.AgentPID != 0 {
		fmt.Fprintf(w, "Node\t%s, a %s, serving; agent is process %d\n", s.Name, role, s.AgentPID)
	} else {
		fmt.Fprintf(w, "Node\t%s, a %s, serving with no agent: costs and faces are not updated\n", s.Name, role)
	}
	t := s.Total
	fmt.Fprintf(w, "Cache\t%s, %d packets of up to %d bytes\n", s.Policy, s.Capacity, s.MaxData)
	fmt.Fprintf(w, "Hits\t%d of %d Interests (%.1f%%)\n", t.Hits, t.Hits+t.Misses, 100*float64(t.Hits)/float64(max(1, t.Hits+t.Misses)))
	if s.Front {
		fmt.Fprintf(w, "Misses\t%d, of which %d passed up to the forwarder\n", t.Misses, t.PassedUp)
	}
	fmt.Fprintf(w, "Stored\t%d Data so far; %d not admitted\n", t.Admitted, t.NotAdmitted)
	if slices.ContainsFunc(s.Faces, func(f agent.FaceStatus) bool { return !f.RTT }) {
		fmt.Fprintf(w, "Link cost\t%d paid, %d saved; %s\n", t.CostPaid, t.CostSaved, dearest(s, fmt.Sprintf("%.6g", s.MaxCost)))
	} else {
		fmt.Fprintf(w, "Upstream time\t%v paid, %v saved; %s\n", asTime(t.CostPaid), asTime(t.CostSaved), dearest(s, time.Duration(s.MaxCost*float64(time.Microsecond)).String()))
	}
	if t.NacksSent > 0 {
		fmt.Fprintf(w, "Nacks\t%d sent\n", t.NacksSent)
	}
	if t.ULCDoubted+t.SamplesLost > 0 {
		fmt.Fprintf(w, "Cost samples\t%d above max_ulc, %d lost\n", t.ULCDoubted, t.SamplesLost)
	}
	if s.Metrics != "" {
		fmt.Fprintf(w, "Metrics\thttp://%s/metrics\n", s.Metrics)
	}

	fmt.Fprint(w, "\nINTERFACE\tXDP\tTC\n")
	for _, iface := range s.Interfaces {
		fmt.Fprintf(w, "%s\t%s\t%s\n", iface.Name, iface.XDP, iface.TC)
	}

	fmt.Fprint(w, "\nFACE\tINTERFACE\tREMOTE\tSTATE\tREACH\tCOST\tPAID\tSAVED\n")
	for _, f := range s.Faces {
		state := "down"
		if f.Up {
			state = "up"
		}
		link, cost := f.Interface, fmt.Sprint(f.Cost)
		if f.VLAN != 0 {
			link += fmt.Sprintf(" vlan %d", f.VLAN)
		}
		if f.RTT {
			cost = "rtt"
		}
		fmt.Fprintf(w, "%s\t%s\t%s\t%s\t%s\t%s\t%d\t%d\n", f.Name, link, f.Remote, state, f.XDPReach, cost, f.CostPaid, f.CostSaved)
	}

	if len(t.Packets) > 0 {
		fmt.Fprint(w, "\nFROM\tREASON\tVERDICT\tHOOK\tPACKETS\n")
	}
	for _, f := range append(s.Faces, agent.FaceStatus{Name: "none", Traffic: s.NoFace}) {
		for _, p := range f.Packets {
			fmt.Fprintf(w, "%s\t%s\t%s\t%s\t%d\n", f.Name, p.Reason, p.Verdict, p.Hook, p.Count)
		}
	}
	return w.Flush()
}
