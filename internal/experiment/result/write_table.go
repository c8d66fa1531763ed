package result

import (
	"cmp"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/utilcache/utilcache/internal/base/printable"
	"github.com/utilcache/utilcache/internal/experiment/scenario"
)

// WriteTable writes a row for each group of runs, with intervals if it has several.
// Tables of differences, workloads and steps follow, where there are any.
func (s *Sweep) WriteTable(w io.Writer) error {
	t := textTable{Writer: tabwriter.NewWriter(w, 0, 0, 2, ' ', 0), grid: s.Outline.Grid, groups: s.Groups(), partial: s.Partial() != ""}
	for _, r := range s.Results {
		first := s.Results[0]
		// The rows of a partial sweep may all be of one point, and must still say which.
		t.byZipf = t.byZipf || optional(r.Zipf) != optional(first.Zipf) || t.partial && r.Zipf != nil
		t.byCache = t.byCache || r.Run == 1 && cacheOf(r) != cacheOf(first) || t.partial
		t.budget = r.CacheSize != nil
		t.lossy = t.lossy || r.Lost != nil
		t.bytes = t.bytes || r.ByteHitRatio != nil
	}
	t.totals()
	t.differences(s.Outline.Baseline)
	t.parts("Each workload:", "WORKLOAD\tREQUESTS", SummarizeWorkloads, func(p PartSummary) string {
		return fmt.Sprintf("%s\t%.0f", printable.Line(p.Name), p.Requests)
	})
	everyStep := func(runs []Result) []PartSummary { return SummarizeSeries(runs, math.MaxInt) }
	t.parts("Over time, each row for the requests since the one before:", "REQUESTS", everyStep, func(p PartSummary) string {
		return fmt.Sprintf("%.0f", p.Requests)
	})
	if t.partial {
		fmt.Fprintf(t, "\n%s\n", s.Partial())
	}
	return t.Flush()
}

// textTable knows which columns the results need.
type textTable struct {
	*tabwriter.Writer
	grid                                  scenario.Grid
	groups                                []Group
	byZipf, byCache, budget, lossy, bytes bool
	partial                               bool // so rows differ in their numbers of runs
}

func cacheOf(r Result) string {
	if r.CacheSize != nil {
		return r.Budget().String()
	}
	return number(r.CacheRatio)
}

// head writes the titles, with those of own columns before and after the figures.
func (t textTable) head(before, after string) {
	fmt.Fprintln(t, strings.ToUpper(t.grid.Head())+when(t.byZipf, "ZIPF\t")+when(t.byCache, "CACHE "+cmp.Or(when(t.budget, "SIZE"), "RATIO")+"\t")+"POLICY"+before+
		"\tGAIN\tHIT RATIO"+when(t.bytes, "\tBYTE HIT RATIO")+"\tLINK COST\tLATENCY MS\tHOPS"+after)
}

// row starts with a run's position in the sweep.
func (t textTable) row(r Result, rest string) {
	fmt.Fprintln(t, t.grid.Row(r.variant)+when(t.byZipf, optional(r.Zipf)+"\t")+when(t.byCache, cacheOf(r)+"\t")+printable.Line(r.Policy)+rest)
}

func (t textTable) cells(f Figures[Estimate], format func(e Estimate, digits int) string) string {
	bytes := "-"
	if f.ByteHitRatio != nil {
		bytes = format(*f.ByteHitRatio, 4)
	}
	return "\t" + format(f.Gain, 4) + "\t" + format(f.HitRatio, 4) + when(t.bytes, "\t"+bytes) +
		"\t" + format(f.LinkCost, 2) + "\t" + format(f.LatencyMS, 2) + "\t" + format(f.MeanHops, 2)
}

func (t textTable) means(f Figures[Estimate], runs int) string {
	return t.cells(f, func(e Estimate, digits int) string {
		return fmt.Sprintf("%.*f", digits, e.Mean) + when(runs > 1, fmt.Sprintf(" ±%.*f", digits, e.CI95))
	})
}

func (t textTable) totals() {
	t.head(when(t.partial, "\tRUNS"), "\tREQUESTS/S"+when(t.lossy, "\tLOST"))
	for _, s := range t.groups {
		t.row(s.Results[0], when(t.partial, fmt.Sprint("\t", s.Runs))+t.means(s.Figures, s.Runs)+fmt.Sprintf("\t%.0f", s.RequestsPerSecond.Mean)+when(t.lossy, fmt.Sprint("\t", s.Lost)))
	}
	switch {
	case !slices.ContainsFunc(t.groups, func(g Group) bool { return g.Runs > 1 }):
	case t.partial:
		fmt.Fprint(t, "\nMeans of each row's runs, with 95% confidence intervals.\n")
	default:
		fmt.Fprintf(t, "\nMeans of %d runs, with 95%% confidence intervals.\n", t.groups[0].Runs)
	}
}

func (t textTable) differences(baseline string) {
	if !slices.ContainsFunc(t.groups, func(g Group) bool { return g.Paired != nil }) {
		return
	}
	fmt.Fprintf(t, "\nDifferences from %s, paired by seed:\n", printable.Line(baseline))
	t.head(when(t.partial, "\tPAIRS"), "")
	note, mostPairs := "There is no other policy to compare: add one to --policy.", 0
	if t.partial {
		note = "No other policy has finished a run with the same seed."
	}
	for _, g := range t.groups {
		p := g.Paired
		if p == nil || g.Results[0].Policy == baseline {
			continue
		}
		t.row(g.Results[0], when(t.partial, fmt.Sprint("\t", p.Runs))+t.cells(p.Figures, func(e Estimate, digits int) string {
			return fmt.Sprintf("%+.*f", digits, e.Mean) + when(p.Runs > 1, fmt.Sprintf(" ±%.*f", digits, e.CI95)) + when(p.Clear(e), " *")
		}))
		if note, mostPairs = OneRunNote, max(mostPairs, p.Runs); mostPairs > 1 {
			note = "* The 95% confidence interval leaves out 0."
		}
	}
	fmt.Fprintf(t, "\n%s\n", note)
}

func (t textTable) parts(title, columns string, summarize func([]Result) []PartSummary, label func(PartSummary) string) {
	started := false
	for _, g := range t.groups {
		for _, part := range summarize(g.Results) {
			if !started {
				fmt.Fprintf(t, "\n%s\n", title)
				t.head("\t"+columns, "")
				started = true
			}
			t.row(g.Results[0], "\t"+label(part)+t.means(part.Figures, part.Runs))
		}
	}
}
