package bench

import "github.com/utilcache/utilcache/internal/base/page"

// Page lays results out as a report.
func Page(results []Result) page.Page {
	table := page.Table{Words: 1, Head: tableHead}
	for _, r := range results {
		table.Rows = append(table.Rows, page.TableRow{Cells: r.cells()})
	}
	return page.Page{Title: "Per-packet overhead", Sections: []page.Section{
		{Title: "Cases", Note: "Figures are medians over the rounds. The spread is their interquartile range, as a share of the median.", Table: &table},
	}}
}
