package bench

import (
	"fmt"
	"slices"

	"github.com/utilcache/utilcache/internal/base/chart"
	"github.com/utilcache/utilcache/internal/base/page"
)

const stagesFigure = "stages"

// IsFigure reports whether a page's figure may be saved in a file of that name.
func IsFigure(name string) bool { return name == stagesFigure+".svg" || name == stagesFigure+".pdf" }

// Page lays results out as a report.
func Page(results []Result) page.Page {
	p := page.Page{Title: "Per-packet overhead"}
	if bars := stageBars(results); len(bars) > 0 {
		p.Sections = append(p.Sections, stageSection(bars))
	}
	table := page.Table{Words: 1, Head: tableHead}
	for _, r := range results {
		table.Rows = append(table.Rows, page.TableRow{Cells: r.cells()})
	}
	p.Sections = append(p.Sections,
		page.Section{Title: "Cases", Note: "Figures are medians over the rounds. The spread is their interquartile range, as a share of the median.", Table: &table})
	return p
}

// stageBars has a bar for each policy with a result for every stage.
func stageBars(results []Result) (bars []chart.Bar) {
	for _, r := range results {
		if r.rounds.stagesOf == "" {
			continue
		}
		if len(bars) == 0 || bars[len(bars)-1].Name != r.rounds.stagesOf {
			bars = append(bars, chart.Bar{Name: r.rounds.stagesOf})
		}
		bar := &bars[len(bars)-1]
		bar.Ends = append(bar.Ends, r.Value)
		bar.Low, bar.High = quantile(r.rounds.values, 0.25), quantile(r.rounds.values, 0.75)
	}
	return slices.DeleteFunc(bars, func(bar chart.Bar) bool { return len(bar.Ends) < len(stageNames) })
}

func stageSection(bars []chart.Bar) page.Section {
	figure := chart.Stacks{X: "Time at XDP for an Interest that misses and its Data (ns)", Parts: stageNames[:], Bars: bars}.Figure()
	figure.Name = stagesFigure
	table := page.Table{Words: 1, Head: slices.Concat([]string{"Policy"}, stageNames[:], []string{"Total, ns"})}
	for _, bar := range bars {
		cells, before := []string{bar.Name}, 0.0
		for _, end := range bar.Ends {
			cells, before = append(cells, fmt.Sprintf("%+.0f", end-before)), end
		}
		table.Rows = append(table.Rows, page.TableRow{Cells: append(cells, fmt.Sprintf("%.0f", before))})
	}
	return page.Section{
		Title: "Overhead by stage",
		Note: "A stage's cost is the step from the one before. A step below zero is noise, and is not drawn. " +
			"The whisker is the interquartile range of the total.",
		Rows: []page.Row{{Class: "wide", Figures: []chart.Figure{figure}}}, Table: &table,
	}
}
