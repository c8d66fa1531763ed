package main

import (
	"fmt"
	"io"
	"text/tabwriter"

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

func printStatus(out io.Writer, s agent.Status) error {
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	if s.AgentPID != 0 {
		fmt.Fprintf(w, "Node\t%s, serving; agent is process %d\n", s.Name, s.AgentPID)
	} else {
		fmt.Fprintf(w, "Node\t%s, serving with no agent: costs and faces are not updated\n", s.Name)
	}
	t := s.Total
	fmt.Fprintf(w, "Cache\t%s, %d packets of up to %d bytes; %d admitted, %d not\n", s.Policy, s.Capacity, s.MaxData, t.Admitted, t.NotAdmitted)
	fmt.Fprintf(w, "Hits\t%d of %d Interests (%.1f%%)\n", t.Hits, t.Hits+t.Misses, 100*float64(t.Hits)/float64(max(1, t.Hits+t.Misses)))
	fmt.Fprintf(w, "Link cost\t%d paid, %d saved; dearest content %.6g; %d samples lost\n", t.CostPaid, t.CostSaved, s.MaxCost, t.SamplesLost)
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
		fmt.Fprintf(w, "%s\t%s\t%s\t%s\t%s\t%d\t%d\t%d\n", f.Name, f.Interface, f.Remote, state, f.XDPReach, f.Cost, f.CostPaid, f.CostSaved)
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
