package scenario

import (
	"encoding/csv"
	"fmt"
	"io"
	"reflect"
	"strconv"
	"strings"
	"text/tabwriter"
)

// WriteTable writes a row for each group of runs, with intervals if it has several.
func WriteTable(w io.Writer, results []Result) error {
	var byZipf, byRatio, lossy bool
	for _, r := range results {
		byZipf = byZipf || r.Zipf != nil && *r.Zipf != *results[0].Zipf
		byRatio = byRatio || r.Run == 1 && r.CacheRatio != results[0].CacheRatio
		lossy = lossy || r.Lost != nil
	}
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	row := func(zipf, ratio, rest, lost string) {
		fmt.Fprintln(table, when(byZipf, zipf+"\t")+when(byRatio, ratio+"\t")+rest+when(lossy, "\t"+lost))
	}
	row("ZIPF", "CACHE RATIO", "POLICY\tGAIN\tHIT RATIO\tLINK COST\tLATENCY MS\tHOPS\tREQUESTS/S", "LOST")
	for _, runs := range Groups(results) {
		s := Summarize(runs)
		cell := func(e Estimate, digits int) string {
			return fmt.Sprintf("\t%.*f", digits, e.Mean) + when(s.Runs > 1, fmt.Sprintf(" ±%.*f", digits, e.CI95))
		}
		row(optional(runs[0].Zipf), number(runs[0].CacheRatio),
			runs[0].Policy+cell(s.Gain, 4)+cell(s.HitRatio, 4)+cell(s.LinkCost, 2)+cell(s.LatencyMS, 2)+cell(s.MeanHops, 2)+
				fmt.Sprintf("\t%.0f", s.RequestsPerSecond.Mean), fmt.Sprint(s.Lost))
	}
	if len(results) > 0 && results[0].Summary != nil {
		fmt.Fprintf(table, "\nMeans of %d runs, with 95%% confidence intervals.\n", results[0].Summary.Runs)
	}
	return table.Flush()
}

// WriteCSV writes a row for each run, under the names that JSON uses.
func WriteCSV(w io.Writer, results []Result) error {
	var rows [][]string
	for _, r := range results {
		var header, row []string
		add := func(name, value string) { header, row = append(header, name), append(row, value) }
		for field, value := range reflect.ValueOf(r).Fields() {
			name, _, _ := strings.Cut(field.Tag.Get("json"), ",")
			switch v := value.Interface().(type) {
			case string:
				add(name, inert(v))
			case int, int64, uint64:
				add(name, fmt.Sprint(v))
			case float64:
				add(name, number(v))
			case *float64:
				add(name, optional(v))
			case *uint64:
				if v != nil {
					add(name, fmt.Sprint(*v))
				}
			}
		}
		if s := r.Summary; s != nil {
			estimate := func(name string, e Estimate) { add(name+"_mean", number(e.Mean)); add(name+"_ci95", number(e.CI95)) }
			estimate("hit_ratio", s.HitRatio)
			estimate("latency_ms", s.LatencyMS)
			estimate("link_cost", s.LinkCost)
			estimate("gain", s.Gain)
			estimate("mean_hops", s.MeanHops)
			estimate("producer_load", s.ProducerLoad)
		}
		if rows == nil {
			rows = append(rows, header)
		}
		rows = append(rows, row)
	}
	return csv.NewWriter(w).WriteAll(rows)
}

// inert keeps a spreadsheet from taking a label for a formula.
func inert(label string) string {
	if strings.IndexAny(strings.TrimSpace(label), "=+-@") == 0 || strings.IndexAny(label, "\t\r") == 0 {
		return "'" + label
	}
	return label
}

func number(f float64) string { return strconv.FormatFloat(f, 'f', -1, 64) }

func optional(f *float64) string {
	if f == nil {
		return ""
	}
	return number(*f)
}

func when(condition bool, text string) string {
	if condition {
		return text
	}
	return ""
}
