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

func newStatus() *cobra.Command {
	var (
		stateDir string
		asJSON   bool
	)
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show a node's faces and counters",
		Long: `Show a node's faces and counters.

It exits 0 only if the node is serving, with or without its agent.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if stateDir == "" {
				return usagef("--state-dir is empty")
			}
			status, err := agent.ReadStatus(stateDir)
			if err != nil {
				return err
			}
			if asJSON {
				return printJSON(cmd, status)
			}
			return printStatus(cmd.OutOrStdout(), status)
		},
	}
	addStateDirFlag(cmd, &stateDir)
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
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
		fmt.Fprintf(w, "Link cost\t%d paid, %d saved; dearest content %.6g\n", t.CostPaid, t.CostSaved, s.MaxCost)
	} else {
		fmt.Fprintf(w, "Upstream time\t%v paid, %v saved; dearest content %v\n", asTime(t.CostPaid), asTime(t.CostSaved), asTime(uint64(s.MaxCost)))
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
