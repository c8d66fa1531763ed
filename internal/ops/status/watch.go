// Package status looks into a pinned node: its rates, its store and its decisions.
package status

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/utilcache/utilcache/agent"
	"github.com/utilcache/utilcache/internal/node/pin"
	"github.com/utilcache/utilcache/loader"
)

// Watch looks at a node over intervals of time.
type Watch struct {
	StateDir string
	Interval time.Duration
	Timed    bool // by the kernel's BPF statistics
}

// Rates reports on each of count intervals from start; with a count of 0, until ctx ends.
func (w Watch) Rates(ctx context.Context, start agent.Traffic, count int, report func(Rates) error) error {
	last := reading{Traffic: start, at: time.Now()}
	for i := 0; count == 0 || i < count; i++ {
		timing, err := w.Wait(ctx)
		if errors.Is(err, context.Canceled) {
			return nil // the usual way to end
		} else if err != nil {
			return err
		}
		now, err := reread(w.StateDir)
		if err != nil {
			return err
		}
		r := now.since(last)
		r.Timing, last = timing, now
		if err := report(r); err != nil {
			return err
		}
	}
	return nil
}

// Timing is what the datapath took over a period.
type Timing struct {
	Packets     uint64    `json:"packets"` // that arrived, of any protocol
	NsPerPacket *float64  `json:"ns_per_packet"`
	Programs    []Program `json:"programs"` // those that ran
}

// Program is one program's part in a Timing.
type Program struct {
	Name     string  `json:"name"`
	Runs     uint64  `json:"runs"`
	NsPerRun float64 `json:"ns_per_run"`
}

// Wait lets one interval pass, and if w is Timed measures it.
func (w Watch) Wait(ctx context.Context) (*Timing, error) {
	if !w.Timed {
		select {
		case <-ctx.Done():
		case <-time.After(w.Interval):
		}
		return nil, ctx.Err()
	}
	programs, err := loader.Measure(ctx, w.StateDir, w.Interval)
	if err != nil {
		return nil, err
	}
	t, total := &Timing{Programs: []Program{}}, time.Duration(0)
	var atTC uint64
	for _, p := range programs {
		if p.Runs == 0 {
			continue
		}
		t.Programs = append(t.Programs, Program{p.Program, p.Runs, float64(p.Time) / float64(p.Runs)})
		total += p.Time
		if strings.HasPrefix(p.Program, "xdp") {
			t.Packets += p.Runs
		} else if p.Program == "tc_ingress" {
			atTC = p.Runs
		}
	}
	t.Packets = max(t.Packets, atTC) // every arrival passes XDP once, or where that is off, TC
	if t.Packets > 0 {
		t.NsPerPacket = new(float64(total) / float64(t.Packets))
	}
	return t, nil
}

// Rates are a second.
type Rates struct {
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
	Timing    *Timing   `json:"timing,omitempty"`

	front bool
}

type reading struct {
	agent.Traffic
	at    time.Time
	front bool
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

func (r reading) since(old reading) Rates {
	seconds := r.at.Sub(old.at).Seconds()
	rate := func(now, before uint64) float64 {
		if now < before { // a new node counts from zero
			before = 0
		}
		return float64(now-before) / seconds
	}
	s := Rates{
		front: r.front, Time: r.at, Seconds: seconds, Packets: rate(r.received(""), old.received("")),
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
		if !errors.Is(err, pin.ErrNotServing) || i == attempts {
			return reading{s.Total, time.Now(), s.Front}, err
		}
		time.Sleep(pause)
	}
}
