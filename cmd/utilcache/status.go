package main

import (
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"text/tabwriter"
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

It exits 0 only if the node is serving, with or without its agent.`,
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
	s, err := agent.ReadStatus(f.stateDir)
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
	if err := printStatus(cmd.OutOrStdout(), s); err != nil || measured == nil {
		return err
	}
	return printTiming(cmd.OutOrStdout(), measured)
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
	if len(s.Forwarder) > 0 && s.AgentPID != 0 {
		fmt.Fprintf(w, "Forwarder\t%s\n", status.Forwarder(s))
	}
	for _, name := range status.Overheard(s) {
		fmt.Fprintf(w, "Overheard\ton %s, by a tap: Ethernet Interests get hits only at XDP\n", name)
	}
	fmt.Fprintf(w, "Hits\t%d of %d Interests (%.1f%%)\n", t.Hits, t.Hits+t.Misses, 100*float64(t.Hits)/float64(max(1, t.Hits+t.Misses)))
	if s.Front {
		fmt.Fprintf(w, "Misses\t%d, of which %d passed up to the forwarder\n", t.Misses, t.PassedUp)
	}
	if t.Withheld != (agent.Withheld{}) {
		fmt.Fprintf(w, "Withheld\t%s\n", status.Withheld(t.Withheld))
	}
	if t.Marked > 0 {
		fmt.Fprintf(w, "Marked\t%d hits, for congestion\n", t.Marked)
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

func (f *statusFlags) watchRates(cmd *cobra.Command, start agent.Traffic) error {
	const headingEvery = 20
	lines := 0
	return f.Rates(cmd.Context(), start, f.count, func(r status.Rates) error {
		if lines++; f.json {
			return json.NewEncoder(cmd.OutOrStdout()).Encode(r)
		}
		return printRates(cmd.OutOrStdout(), r, lines%headingEvery == 1)
	})
}

func printRates(out io.Writer, r status.Rates, withHeading bool) error {
	heading, line := "TIME    ", r.Time.Format(time.TimeOnly)
	column := func(name string, value *float64, format string, scale float64) {
		text := "-"
		if value != nil {
			text = fmt.Sprintf(format, *value*scale)
		}
		heading, line = fmt.Sprintf("%s %10s", heading, name), fmt.Sprintf("%s %10s", line, text)
	}
	rate := func(name string, value float64) { column(name+"/s", &value, "%.0f", 1) }
	rate("PACKETS", r.Packets)
	rate("HITS", r.Hits)
	rate("MISSES", r.Misses)
	column("HIT RATIO", r.HitRatio, "%.1f%%", 100)
	rate("STORED", r.Admitted)
	rate("TO HOST", r.ToHost)
	rate("DROPPED", r.Dropped)
	rate("PAID", r.CostPaid)
	rate("SAVED", r.CostSaved)
	if r.Timing != nil {
		column("NS/PACKET", r.Timing.NsPerPacket, "%.0f", 1)
	}
	if withHeading {
		line = heading + "\n" + line
	}
	_, err := fmt.Fprintln(out, line)
	return err
}

func printTiming(out io.Writer, t *status.Timing) error {
	text := "No packet arrived while the time was measured\n"
	if t.NsPerPacket != nil {
		text = fmt.Sprintf("%.0f ns a packet, over %d packets\n", *t.NsPerPacket, t.Packets)
	}
	for _, p := range t.Programs {
		text += fmt.Sprintf("  %s: %.0f ns a run, over %d runs\n", p.Name, p.NsPerRun, p.Runs)
	}
	_, err := fmt.Fprint(out, "\n", text)
	return err
}
