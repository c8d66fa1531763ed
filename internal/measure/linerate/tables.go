package linerate

import (
	"fmt"
	"io"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/utilcache/utilcache/internal/base/chart"
	"github.com/utilcache/utilcache/internal/base/page"
	"github.com/utilcache/utilcache/internal/base/printable"
)

func percent(share float64) string  { return chart.Number(100*share) + "%" }
func whole(rate float64) string     { return fmt.Sprintf("%.0f", rate) }
func micros(d time.Duration) string { return fmt.Sprintf("%.1f", d.Seconds()*1e6) }

// lossOf never rounds a loss away.
func lossOf(t Trial) string {
	if t.Loss > 0 && t.Loss < 1e-5 {
		return "<0.001%"
	}
	return fmt.Sprintf("%.3f%%", 100*t.Loss)
}

// table has the rows of each point, after its size and hit ratio.
func (r Report) table(head []string, rows func(Point) [][]string) *page.Table {
	t := page.Table{Head: append([]string{"Bytes", "Hit ratio"}, head...)}
	for _, p := range r.Points {
		for i, cells := range rows(p) {
			t.Rows = append(t.Rows, page.TableRow{Cells: append([]string{strconv.Itoa(p.Size), chart.Number(p.HitRatio)}, cells...), Starts: i == 0})
		}
	}
	return &t
}

func (r Report) throughputTable() *page.Table {
	limits := map[verdict]string{clean: "line", lossy: "loss", tooFast: "generator"}
	return r.table([]string{"Throughput", "Mbit/s", "Line's limit", "Share", "Ended by", "Sent flat out", "Loss flat out"}, func(p Point) [][]string {
		share := p.Throughput / p.Line
		return [][]string{{
			whole(p.Throughput), fmt.Sprintf("%.1f", share*r.Setup.Speed/1e6), whole(p.Line), fmt.Sprintf("%.1f%%", 100*share), limits[p.limit],
			whole(p.flatOut.RateSent), lossOf(p.flatOut),
		}}
	})
}

func (r Report) latencyTable() *page.Table {
	return r.table([]string{"Load", "Rate sent", "Loss", "p50 µs", "p90 µs", "p99 µs", "p99.9 µs", "Max µs"}, func(p Point) (rows [][]string) {
		for _, t := range p.loaded {
			rows = append(rows, []string{
				percent(t.Load), whole(t.RateSent), lossOf(t), micros(t.RTT.P50), micros(t.RTT.P90), micros(t.RTT.P99), micros(t.RTT.P999), micros(t.RTT.Max),
			})
		}
		return rows
	})
}

func (r Report) trialTable() *page.Table {
	return r.table([]string{"Load", "Rate asked", "Rate sent", "Interests", "Data", "Nacks", "Loss", "Hits", "p50 µs", "p99 µs", "Verdict"}, func(p Point) (rows [][]string) {
		for _, t := range p.Trials {
			load := "search"
			if t.Load > 0 {
				load = percent(t.Load)
			}
			rows = append(rows, []string{
				load, whole(t.RateAsked), whole(t.RateSent), strconv.FormatUint(t.Sent, 10), strconv.FormatUint(t.Data, 10), strconv.FormatUint(t.Nacked, 10),
				lossOf(t), fmt.Sprintf("%.1f%%", 100*t.HitRatio), micros(t.RTT.P50), micros(t.RTT.P99), string(t.Verdict),
			})
		}
		return rows
	})
}

// WriteTable writes the set-up, the throughput and the latency for people.
func (r Report) WriteTable(w io.Writer) error {
	out := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	for _, fact := range r.Setup.facts() {
		fmt.Fprintf(out, "%s\t%s\n", fact[0], printable.Line(fact[1]))
	}
	for _, t := range []*page.Table{r.throughputTable(), r.latencyTable()} {
		fmt.Fprintf(out, "\n%s\n", strings.Join(t.Head, "\t"))
		for _, row := range t.Rows {
			fmt.Fprintln(out, strings.Join(row.Cells, "\t"))
		}
	}
	return out.Flush()
}
