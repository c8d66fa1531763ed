package status

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"text/tabwriter"
	"time"

	"github.com/utilcache/utilcache/agent"
	"github.com/utilcache/utilcache/loader"
	"github.com/utilcache/utilcache/ndn"
)

// Top samples about topEvents packets of each topGlance: the ring holds a poll's worth of the largest.
const topGlance, topEvents = 100 * time.Millisecond, 2000

// Top says how to find the names with most hits.
type Top struct {
	Sample   int // one packet in so many; 0 suits it to the traffic
	Duration time.Duration
	Limit    int
	Log      io.Writer
}

// Hits are a name's, in the time of a Top.
type Hits struct {
	Name    ndn.Name `json:"name"`
	Hits    int      `json:"hits"` // Sampled, scaled up
	Sampled int      `json:"sampled"`
}

// Run traces the hits under a prefix until the time is up or ctx ends, and lists them by name, the most first.
func (o Top) Run(ctx context.Context, stateDir string, prefix ndn.Name) (_ []Hits, err error) {
	if o.Sample == 0 {
		if o.Sample, err = suitableSample(stateDir); err != nil {
			return nil, err
		}
	}
	tracer, err := loader.Trace(stateDir, o.Sample)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, tracer.Close()) }()
	sampled := map[string]int{}
	for start, last := time.Now(), false; !last; time.Sleep(tracePoll) {
		last = ctx.Err() != nil || time.Since(start) >= o.Duration
		err := tracer.Poll(func(e loader.Event) bool {
			if e.Reason == loader.ReasonHit && ndn.Name(e.Name).HasPrefix(prefix) {
				sampled[string(e.Name)]++
			}
			return true
		})
		if err != nil {
			return nil, err
		}
	}
	if o.Sample > 1 {
		fmt.Fprintf(o.Log, "estimated from one packet in %d\n", o.Sample)
	}
	if tracer.Lost > 0 {
		fmt.Fprintf(o.Log, "%d samples were lost, so the counts are low; raise --sample\n", tracer.Lost)
	}
	rows := []Hits{}
	for name, count := range sampled {
		rows = append(rows, Hits{ndn.Name(name), count * o.Sample, count})
	}
	slices.SortFunc(rows, func(a, b Hits) int { return cmp.Or(b.Hits-a.Hits, bytes.Compare(a.Name, b.Name)) })
	return first(rows, o.Limit), nil
}

func suitableSample(stateDir string) (int, error) {
	before, err := agent.ReadStatus(stateDir)
	if err != nil {
		return 0, err
	}
	time.Sleep(topGlance)
	after, err := agent.ReadStatus(stateDir)
	return min(max(ndnPackets(after)-ndnPackets(before), 0)/topEvents+1, loader.MaxSampling), err
}

func ndnPackets(s agent.Status) (packets int) {
	for _, p := range s.Total.Packets {
		if p.Reason != loader.ReasonNotNDN.String() {
			packets += int(p.Count)
		}
	}
	return packets
}

// PrintTop writes a table of names by their hits.
func PrintTop(out io.Writer, rows []Hits) error {
	w := tabwriter.NewWriter(out, 0, 0, len(gap), ' ', 0)
	fmt.Fprintln(w, "HITS\tNAME")
	for _, row := range rows {
		fmt.Fprintf(w, "%d\t%s\n", row.Hits, row.Name)
	}
	return w.Flush()
}
