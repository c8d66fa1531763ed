package report

import (
	"cmp"
	"errors"
	"fmt"
	"image/color"
	"maps"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/utilcache/utilcache/internal/base/chart"
	"github.com/utilcache/utilcache/internal/base/page"
	"github.com/utilcache/utilcache/internal/experiment/result"
)

// Plot draws one column of saved results against another, with a line for each value of a third.
type Plot struct {
	X, Y, By string
	Labels   bool // X is the caller's own label for runs, so any parameter may differ along it
}

// outcome matches the columns that are no parameters: what was measured, and what only tells seeds apart.
var outcome = regexp.MustCompile(`^(hits|(byte_)?hit_ratio|latency_ms|(no_cache_)?link_cost|gain|requests_per_second|lost|mean_hops|producer_load|segments|` +
	`held|l_star.*|no_bounds|runs?|seed.*|warmup|every|partial|.*_(hit_share|diff|mean|ci95)|(workload|series)_.*)$`)

// following are the parameters that may follow from others, and so come last.
var following = []string{"topology_option", "cache_ratio", "contents", "slots", "budget", "requests"}

// sources matches, for a column that may follow from others, those others.
var sources = func() map[string]*regexp.Regexp {
	network, contents := regexp.MustCompile(`^topology`), regexp.MustCompile(`^(trace|contents|segment|sizes)`)
	room := regexp.MustCompile(`^(topology|trace|contents|segment|sizes|roles|consumers|producers|custodians|plan|slots|cache_|budget)`)
	return map[string]*regexp.Regexp{
		"topology": network, "topology_option": network, "contents": contents, "contents_option": contents, "requests": regexp.MustCompile(`^(trace|warmup)`),
		"slots": room, "cache_ratio": room, "cache_slots": room, "cache_size": room, "budget": room,
	}
}()

// decides reports whether a column may change along X without making the runs another experiment.
func (p Plot) decides(column string) bool {
	return p.Labels || column == p.X || outcome.MatchString(p.X) || sources[column] != nil && sources[column].MatchString(p.X)
}

func parametersOf(rows []result.Row) []string {
	columns := map[string]bool{}
	for _, r := range rows {
		for column := range r {
			columns[column] = true
		}
	}
	return slices.SortedFunc(maps.Keys(columns), func(a, b string) int {
		return cmp.Or(slices.Index(following, a)-slices.Index(following, b), strings.Compare(a, b))
	})
}

// unshared are the parameters in which sim and lab may differ, and still be drawn together.
var unshared = []string{"topology_option", "requests", "warmup_option", "sets", "beta", "interval", "window", "xdp", "transport", "kernel"}

var axisTitles = map[string]string{
	"gain": "Gain", "hit_ratio": "Hit ratio", "latency_ms": "Latency (ms)", "mean_hops": "Hops", "cache_slots": "Slots in each cache",
	"zipf": skew.label, "cache_ratio": size.label, result.Steps: "Measured requests",
}

func titleOf(column string) string { return cmp.Or(axisTitles[column], short(column)) }

// Page has a section for each of ys. With no X, it draws them against each parameter that varies.
func (p Plot) Page(rows []result.Row, ys []string) (page.Page, error) {
	drawn, xs := page.Page{Title: "Saved results"}, []string{p.X}
	if slices.ContainsFunc(rows, func(r result.Row) bool { return r["partial"] != "" }) {
		drawn.Partial = "Partial results: a sweep had stopped early."
	}
	if p.X == "" {
		if xs = p.varied(rows); xs == nil {
			xs = []string{"topology"}
		}
	}
	for _, p.X = range xs {
		for _, p.Y = range ys {
			panels, err := p.Panels(rows)
			if err != nil {
				return drawn, err
			}
			drawn.Sections = append(drawn.Sections, page.Section{
				Title: panels[0].Title, Note: "Means over seeds, with 95% confidence intervals where there are several.", Rows: []page.Row{{Class: "panels", Figures: panels}},
			})
		}
	}
	return drawn, nil
}

// varied returns the parameters that part the rows, other than Y and By.
func (p Plot) varied(rows []result.Row) (columns []string) {
	for _, column := range parametersOf(rows) {
		clash := func(rows []result.Row) bool {
			return slices.ContainsFunc(rows, func(r result.Row) bool { return r[column] != rows[0][column] })
		}
		// One that follows from X and from those before it, as slots may from a topology, parts nothing.
		given := slices.Clone(columns)
		if p.decides(column) {
			given = append(given, p.X)
		}
		if slices.Contains(following, column) {
			// Each run may generate another graph.
			if given = append(given, "run"); p.By != "policy" {
				given = append(given, p.By)
			}
		}
		if column != p.By && column != p.Y && !outcome.MatchString(column) && slices.ContainsFunc(GroupBy(rows, func(r result.Row) string {
			return fmt.Sprintf("%q %v", valuesOf(r, given), slices.Contains(unshared, column) && r.FromLab())
		}), clash) {
			columns = append(columns, column)
		}
	}
	return columns
}

func valuesOf(r result.Row, columns []string) []string {
	return mapped(columns, func(column string) string { return r[column] })
}

// Panels draws the means over seeds, in a figure for each combination of the other parameters. Rows that lack a
// measured column are left out, and a parameter that some lack is unset there.
func (p Plot) Panels(all []result.Row) (panels []chart.Figure, err error) {
	if len(all) == 0 {
		return nil, errors.New("no run has a series; --every makes one")
	}
	rows := all
	for _, column := range []string{p.X, p.Y, p.By} {
		having := slices.DeleteFunc(slices.Clone(rows), func(r result.Row) bool { return r[column] == "" })
		if len(having) == 0 {
			return nil, fmt.Errorf("no run has the column %q, with the others; the first has %s", column, strings.Join(slices.Sorted(maps.Keys(all[0])), ", "))
		} else if column == p.Y || outcome.MatchString(column) {
			rows = having
			continue
		}
		rows = mapped(rows, func(r result.Row) result.Row {
			r = maps.Clone(r)
			r[column] = cmp.Or(r[column], "unset")
			return r
		})
	}
	varied := p.varied(rows)
	along := newScale(mapped(GroupBy(rows, func(r result.Row) string { return r[p.X] }), func(rows []result.Row) string { return rows[0][p.X] }))
	groups := GroupBy(rows, func(r result.Row) string { return fmt.Sprintf("%q", valuesOf(r, varied)) })
	if len(groups) > mostPanels {
		return nil, fmt.Errorf("%s part these results into %d figures, and the limit is %d", strings.Join(varied, ", "), len(groups), mostPanels)
	}
	for i, rows := range groups {
		curves := chart.Curves{X: titleOf(p.X), Y: titleOf(p.Y), Bars: along.unordered, Log: !along.unordered && p.X != "zipf" && p.X != result.Steps}
		if curves.Format = func(x float64) string { return short(along.format(x)) }; p.X == "cache_ratio" && !along.unordered {
			curves.Format = percent
		}
		for _, rows := range GroupBy(rows, func(r result.Row) string { return fmt.Sprint(r[p.By], r.FromLab()) }) {
			series, err := p.series(rows, along)
			if err != nil {
				return nil, err
			}
			curves.Series = append(curves.Series, series)
		}
		panel := curves.Figure().Under(mapped(varied, func(column string) string { return short(column) + " " + short(cmp.Or(rows[0][column], "unset")) }))
		if panel.Name = notInName.ReplaceAllString(p.Y+"-by-"+p.X, "-"); len(groups) > 1 {
			panel.Name += fmt.Sprint("-", i+1)
		}
		panels = append(panels, panel)
	}
	return panels, nil
}

const mostPanels = 500

// series draws a lab's runs as large hollow marks with no line, so that they can lie over a simulation's.
func (p Plot) series(rows []result.Row, along scale) (s chart.Series, err error) {
	key := keyOf(rows[0][p.By])
	if key.Name = short(key.Name); p.By != "policy" {
		key.Name = short(p.By) + " " + key.Name
	}
	if rows[0].FromLab() {
		key.Name, key.Line.Width, key.Mark.Radius, key.Mark.Fill = key.Name+" in the kernel", 0, 4, color.Transparent
	}
	s.Key = &key
	for _, runs := range GroupBy(rows, func(r result.Row) string { return r[p.X] }) {
		var values []float64
		// A run that is given twice would narrow the interval.
		for _, same := range GroupBy(runs, func(r result.Row) string { return r["seed"] + " " + r[p.Y] }) {
			value, err := strconv.ParseFloat(same[0][p.Y], 64)
			if err != nil || !(math.Abs(value) < 1e18) {
				return s, fmt.Errorf("--y takes a column of numbers, and %s has %.60q", p.Y, same[0][p.Y])
			}
			values = append(values, value)
		}
		e := result.EstimateOf(values)
		s.Points = append(s.Points, chart.Point{X: along.at[slices.Index(along.texts, runs[0][p.X])], Y: e.Mean, Margin: e.CI95})
	}
	slices.SortFunc(s.Points, func(a, b chart.Point) int { return cmp.Compare(a.X, b.X) })
	return s, nil
}
