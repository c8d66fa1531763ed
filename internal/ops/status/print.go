package status

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/utilcache/utilcache/agent"
	"github.com/utilcache/utilcache/internal/base/hostmem"
	"github.com/utilcache/utilcache/loader"
)

// Print writes a node's status for a terminal.
func Print(out io.Writer, s agent.Status) error {
	parts := []string{summary(s), interfaceTable(s), faceTable(s)}
	if len(s.Total.Packets) > 0 {
		parts = append(parts, packetTable(s))
	}
	_, err := io.WriteString(out, strings.Join(parts, "\n"))
	return err
}

func summary(s agent.Status) string {
	var lines [][2]string
	add := func(label, text string) { lines = append(lines, [2]string{label, text}) }
	role := "router"
	if s.Front {
		role = "front cache"
	}
	switch {
	case s.AgentPID != 0 && len(s.Interfaces) == 0:
		add("Node", fmt.Sprintf("%s, a %s, waiting for an interface to return; agent is process %d", s.Name, role, s.AgentPID))
	case s.AgentPID != 0:
		add("Node", fmt.Sprintf("%s, a %s, serving; agent is process %d", s.Name, role, s.AgentPID))
	default:
		add("Node", fmt.Sprintf("%s, a %s, serving with no agent: costs and faces are not updated", s.Name, role))
	}
	t := s.Total
	room := fmt.Sprint(s.Capacity)
	if s.Size > 0 {
		room = hostmem.Mebibytes(uint64(s.Size)) + " for"
	}
	add("Cache", fmt.Sprintf("%s, %s packets of up to %d bytes", s.Policy, room, s.MaxData))
	if u := s.Usage; u != nil {
		add("Holds", fmt.Sprintf("%d Data in %s; %d evicted; %d Interests pending", u.Entries, humanize.IBytes(uint64(u.Bytes)), u.Evictions, u.Pending))
	}
	add("Memory", memory(s.Memory))
	if len(s.Forwarder) > 0 && s.AgentPID != 0 {
		add("Forwarder", forwarder(s))
	}
	if s.Follow != nil {
		add("Follows", following(*s.Follow))
	}
	if text := firewall(s); text != "" {
		add("Firewall", text)
	}
	for _, name := range tapped(s) {
		add("Tapped", "on "+name+", by a tap: Ethernet Interests get hits only at XDP")
	}
	add("Hits", fmt.Sprintf("%d of %d Interests (%.1f%%); %s served",
		t.Hits, t.Hits+t.Misses, 100*float64(t.Hits)/float64(max(1, t.Hits+t.Misses)), humanize.IBytes(t.BytesServed)))
	add("Requests", fmt.Sprintf("%d effective, %d noneffective", t.Effective, t.Noneffective))
	if s.Front {
		add("Misses", fmt.Sprintf("%d, of which %d passed up to the forwarder", t.Misses, t.PassedUp))
	}
	if s.Follow != nil {
		add("Offloaded", fmt.Sprintf("%d of the misses (%.1f%%)", t.Misses-t.PassedUp, 100*s.Follow.Share))
	}
	if t.Bypassed != (agent.Bypassed{}) {
		add("Bypassed", bypassed(t.Bypassed))
	}
	if t.Marked > 0 {
		add("Marked", fmt.Sprintf("%d hits, for congestion", t.Marked))
	}
	add("Stored", fmt.Sprintf("%d Data so far; %d not admitted", t.Admitted, t.NotAdmitted))
	add(linkCost(s))
	if t.NacksSent > 0 {
		add("Nacks", fmt.Sprintf("%d sent", t.NacksSent))
	}
	if t.ULCOverLimit+t.SamplesLost > 0 {
		add("Cost samples", fmt.Sprintf("%d above max_ulc, %d lost", t.ULCOverLimit, t.SamplesLost))
	}
	var overflows []string
	for _, table := range slices.Sorted(maps.Keys(s.Overflows)) {
		if s.Overflows[table] > 0 {
			overflows = append(overflows, fmt.Sprint(table, " ", s.Overflows[table]))
		}
	}
	if overflows != nil {
		add("Overflows", strings.Join(overflows, ", "))
	}
	if s.Reloads > 0 {
		add("Reloads", fmt.Sprint(s.Reloads))
	}
	if s.Metrics != "" {
		add("Metrics", "http://"+s.Metrics+"/metrics")
	}
	return labelled(lines)
}

// firewall is empty where the host has no policy.
func firewall(s agent.Status) string {
	switch state, cause := s.Firewall.State, s.Firewall.Cause; {
	case state == agent.FirewallIgnored:
		return "ignored"
	case state == agent.FirewallUnleasable:
		return "no UDP peer is served, since no lease can honour " + cause
	case state == agent.FirewallLeased && s.AgentPID == 0:
		return "with no agent, UDP peers are served for at most 10 s, because of " + cause
	case state == agent.FirewallLeased:
		return "UDP peers are served by leases, because of " + cause
	default:
		return ""
	}
}

// linkCost calls nothing saved by a front cache, whose forwarder has a store that would have served many of the hits.
func linkCost(s agent.Status) (label, text string) {
	label, paid, hits, most := "Link cost", fmt.Sprint(s.Total.CostPaid), fmt.Sprint(s.Total.CostSaved), fmt.Sprintf("%.6g", s.MaxCost)
	if !slices.ContainsFunc(s.Faces, func(f agent.FaceStatus) bool { return !f.RTT }) {
		label, paid, hits = "Upstream time", asTime(s.Total.CostPaid).String(), asTime(s.Total.CostSaved).String()
		most = time.Duration(s.MaxCost * float64(time.Microsecond)).String()
	}
	if s.Front {
		return label, fmt.Sprintf("%s paid, hits valued at %s; %s", paid, hits, costliest(s, most))
	}
	return label, fmt.Sprintf("%s paid, %s saved; %s", paid, hits, costliest(s, most))
}

// hitCostHeading is over the sum of the hits' costs; see linkCost.
func hitCostHeading(front bool) string {
	if front {
		return "VALUE"
	}
	return "SAVED"
}

func memory(m loader.Memory) string {
	const mib = 1 << 20
	about := ""
	if m.Estimated {
		about = "about "
	}
	return fmt.Sprintf("%s%.1f MiB: store %.1f, costs %.1f, pending %.1f, other %.1f",
		about, float64(m.Total)/mib, float64(m.Store)/mib, float64(m.Costs)/mib, float64(m.Pending)/mib, float64(m.Other)/mib)
}

// costliest describes w̄max, which is 0 until the agent has a sample, and again once all have aged out.
func costliest(s agent.Status, cost string) string {
	if s.MaxCost == 0 {
		return "no content has a cost estimate"
	}
	return "costliest content " + cost
}

// asTime reads a measured cost.
func asTime(cost uint64) time.Duration { return time.Duration(cost) * time.Microsecond }

func interfaceTable(s agent.Status) string {
	rows := [][]string{{"INTERFACE", "XDP", "TC", "REPAIRS"}}
	for _, iface := range s.Interfaces {
		rows = append(rows, []string{iface.Name, string(iface.XDP), string(iface.TC), fmt.Sprint(iface.Repairs)})
	}
	return table(rows)
}

func faceTable(s agent.Status) string {
	rows := [][]string{{"FACE", "IFACE", "REMOTE", "STATE", "XDP TX", "COST", "PAID", hitCostHeading(s.Front)}}
	for _, f := range s.Faces {
		rows = append(rows, []string{f.Name, link(f), f.Remote, state(f), f.XDPXmit, cost(f), compact(float64(f.CostPaid)), compact(float64(f.CostSaved))})
	}
	return table(rows) + whyDown(s.Faces...)
}

func packetTable(s agent.Status) string {
	rows := [][]string{{"FROM", "REASON", "VERDICT", "HOOK", "PACKETS"}}
	for _, f := range append(slices.Clip(s.Faces), agent.FaceStatus{Name: "none", Traffic: s.NoFace}) {
		for _, p := range f.Packets {
			rows = append(rows, []string{f.Name, p.Reason, p.Verdict, p.Hook, fmt.Sprint(p.Count)})
		}
	}
	return table(rows)
}

// Print writes a line of rates.
func (r Rates) Print(out io.Writer, withHeading bool) error {
	heading, line := "A SECOND", r.Time.Format(time.TimeOnly)
	column := func(name, text string) {
		heading, line = fmt.Sprintf("%s %6s", heading, name), fmt.Sprintf("%s %6s", line, text)
	}
	ratio := "-"
	if r.HitRatio != nil {
		ratio = fmt.Sprintf("%.1f%%", 100**r.HitRatio)
	}
	column("PKTS", compact(r.Packets))
	column("HITS", compact(r.Hits))
	column("MISSES", compact(r.Misses))
	column("RATIO", ratio)
	column("STORED", compact(r.Admitted))
	column("HOST", compact(r.ToHost))
	column("DROPS", compact(r.Dropped))
	column("PAID", compact(r.CostPaid))
	column(hitCostHeading(r.front), compact(r.CostSaved))
	if r.Timing != nil && r.Timing.NsPerPacket != nil {
		column("NS/PKT", compact(*r.Timing.NsPerPacket))
	} else if r.Timing != nil {
		column("NS/PKT", "-")
	}
	if withHeading {
		line = heading + "\n" + line
	}
	_, err := fmt.Fprintln(out, line)
	return err
}

// Print writes the time of a packet, and of each program.
func (t *Timing) Print(out io.Writer) error {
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

// Print writes a decision as a line, which goes on indented if it is too long for one.
func (d Decision) Print(out io.Writer) error {
	start := fmt.Sprintf("%s %-3s %-8s ", d.Time.Format("15:04:05.000000"), d.Hook, cmp.Or(d.Type, "-"))
	words := []string{d.Face, cmp.Or(d.From, "-"), d.Reason, "→", cmp.Or(d.Out, "("+d.Verdict+")"), cmp.Or(d.Name, "-")}
	ulc, mean, gate := d.Words()
	for _, word := range [][2]string{{"ulc=", ulc}, {"mean=", mean}, {"", gate}} {
		if word[1] != "" {
			words = append(words, word[0]+word[1])
		}
	}
	_, err := io.WriteString(out, fold(start, strings.Join(words, " "), 2*len(gap)))
	return err
}
