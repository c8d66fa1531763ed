package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/utilcache/utilcache/agent"
	"github.com/utilcache/utilcache/loader"
)

// timing is what the datapath took over a period.
type timing struct {
	Packets     uint64          `json:"packets"` // that arrived, of any protocol
	NsPerPacket *float64        `json:"ns_per_packet"`
	Programs    []programTiming `json:"programs"` // those that ran
}

type programTiming struct {
	Name     string  `json:"name"`
	Runs     uint64  `json:"runs"`
	NsPerRun float64 `json:"ns_per_run"`
}

// pass waits for one interval, and with --timing measures it.
func (f *statusFlags) pass(ctx context.Context) (*timing, error) {
	if !f.timing {
		select {
		case <-ctx.Done():
		case <-time.After(f.interval):
		}
		return nil, ctx.Err()
	}
	programs, err := loader.Measure(ctx, f.stateDir, f.interval)
	if err != nil {
		return nil, err
	}
	t, total := &timing{Programs: []programTiming{}}, time.Duration(0)
	for _, p := range programs {
		if p.Runs == 0 {
			continue
		}
		t.Programs = append(t.Programs, programTiming{p.Program, p.Runs, float64(p.Time) / float64(p.Runs)})
		total += p.Time
		if strings.HasPrefix(p.Program, "xdp") { // which every arrival passes, once
			t.Packets += p.Runs
		}
	}
	if t.Packets > 0 {
		t.NsPerPacket = new(float64(total) / float64(t.Packets))
	}
	return t, nil
}

// rates are a second.
type rates struct {
	Time      time.Time `json:"time"`
	Packets   float64   `json:"packets"`
	Hits      float64   `json:"hits"`
	Misses    float64   `json:"misses"`
	HitRatio  *float64  `json:"hit_ratio"`
	Admitted  float64   `json:"admitted"`
	ToHost    float64   `json:"to_host"`
	Dropped   float64   `json:"dropped"`
	CostPaid  float64   `json:"link_cost_paid"`
	CostSaved float64   `json:"link_cost_saved"`
	Seconds   float64   `json:"seconds"` // that they were taken over
	Timing    *timing   `json:"timing,omitempty"`
}

type reading struct {
	agent.Traffic
	at time.Time
}

// received counts the packets with a verdict, or all.
func (r reading) received(verdict string) (sum uint64) {
	for _, p := range r.Packets {
		if verdict == "" || p.Verdict == verdict {
			sum += p.Count
		}
	}
	return sum
}

func (r reading) since(old reading) rates {
	seconds := r.at.Sub(old.at).Seconds()
	rate := func(now, before uint64) float64 {
		if now < before { // a new node counts from zero
			before = 0
		}
		return float64(now-before) / seconds
	}
	s := rates{
		Time: r.at, Seconds: seconds, Packets: rate(r.received(""), old.received("")),
		Hits: rate(r.Hits, old.Hits), Misses: rate(r.Misses, old.Misses), Admitted: rate(r.Admitted, old.Admitted),
		ToHost: rate(r.received("host"), old.received("host")), Dropped: rate(r.received("drop"), old.received("drop")),
		CostPaid: rate(r.CostPaid, old.CostPaid), CostSaved: rate(r.CostSaved, old.CostSaved),
	}
	if s.Hits+s.Misses > 0 {
		s.HitRatio = new(s.Hits / (s.Hits + s.Misses))
	}
	return s
}

// reread outlasts the moment in which one node takes another's place.
func reread(stateDir string) (reading, error) {
	const attempts, pause = 40, 50 * time.Millisecond
	for i := 0; ; i++ {
		s, err := agent.ReadStatus(stateDir)
		if !errors.Is(err, loader.ErrNotServing) || i == attempts {
			return reading{s.Total, time.Now()}, err
		}
		time.Sleep(pause)
	}
}

func (f *statusFlags) printRates(cmd *cobra.Command, last reading) error {
	const headingEvery = 20
	out := cmd.OutOrStdout()
	for line := 0; f.count == 0 || line < f.count; line++ {
		timing, err := f.pass(cmd.Context())
		if errors.Is(err, context.Canceled) {
			return nil // the usual way to end
		} else if err != nil {
			return err
		}
		now, err := reread(f.stateDir)
		if err != nil {
			return err
		}
		r := now.since(last)
		r.Timing, last = timing, now
		if f.json {
			err = json.NewEncoder(out).Encode(r)
		} else {
			err = r.print(out, line%headingEvery == 0)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (r rates) print(out io.Writer, withHeading bool) error {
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

func (t *timing) print(out io.Writer) error {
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
