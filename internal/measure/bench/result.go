package bench

import (
	"cmp"
	"encoding/csv"
	"fmt"
	"io"
	"runtime"
	"slices"
	"strings"
	"text/tabwriter"
)

// Result is one case: medians over the rounds. A figure with no baseline has a ratio of 0.
type Result struct {
	Name     string  `json:"name"`
	Value    float64 `json:"value"`
	Unit     string  `json:"unit"`
	Baseline float64 `json:"baseline"`
	Ratio    float64 `json:"ratio"`
	// Spread is the interquartile range of the rounds' ratios, as a share of their median.
	Spread float64 `json:"spread"`

	rounds series
}

const (
	unitTime = "ns/packet"
	unitRate = "packets/s"
)

// series gathers a case's rounds.
type series struct {
	name, unit        string
	values, baselines []float64
	stagesOf          string // the policy, in a case that times a stage
}

func (s series) String() string { return s.name }

func (s *series) add(value, baseline float64) {
	s.values, s.baselines = append(s.values, value), append(s.baselines, baseline)
}

func (s series) result() Result {
	r := Result{Name: s.name, Unit: s.unit, Value: quantile(s.values, 0.5), Baseline: quantile(s.baselines, 0.5), rounds: s}
	ratios := slices.Clone(s.values)
	if r.Baseline > 0 {
		r.Ratio = r.Value / r.Baseline
		ratios = ratios[:0]
		for i, baseline := range s.baselines {
			if baseline != 0 { // a fetch that failed gives no ratio
				ratios = append(ratios, s.values[i]/baseline)
			}
		}
	}
	if median := quantile(ratios, 0.5); median > 0 {
		r.Spread = (quantile(ratios, 0.75) - quantile(ratios, 0.25)) / median
	}
	return r
}

func quantile[T cmp.Ordered](values []T, q float64) T {
	return slices.Sorted(slices.Values(values))[int(q*float64(len(values)-1)+0.5)]
}

var tableHead = []string{"Case", "Value", "Baseline", "Unit", "Ratio", "Spread"}

func (r Result) cells() []string {
	figure := func(v float64) string {
		if v >= 1000 {
			return fmt.Sprintf("%.0f", v)
		}
		return fmt.Sprintf("%.3g", v)
	}
	baseline, ratio := "-", "-"
	if r.Baseline > 0 {
		baseline, ratio = figure(r.Baseline), fmt.Sprintf("%.2f", r.Ratio)
	}
	return []string{r.Name, figure(r.Value), baseline, r.Unit, ratio, fmt.Sprintf("%.0f%%", 100*r.Spread)}
}

// WriteTable writes results for people.
func WriteTable(w io.Writer, results []Result) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, strings.ToUpper(strings.Join(tableHead, "\t")))
	for _, r := range results {
		fmt.Fprintln(table, strings.Join(r.cells(), "\t"))
	}
	return table.Flush()
}

// WriteCSV writes results under the names of their JSON fields.
func WriteCSV(w io.Writer, results []Result) error {
	rows := [][]string{{"name", "value", "unit", "baseline", "ratio", "spread"}}
	for _, r := range results {
		rows = append(rows, []string{r.Name, fmt.Sprint(r.Value), r.Unit, fmt.Sprint(r.Baseline), fmt.Sprint(r.Ratio), fmt.Sprint(r.Spread)})
	}
	return csv.NewWriter(w).WriteAll(rows)
}

// WriteBenchstat writes every round in the format of Go's benchmarks.
func WriteBenchstat(w io.Writer, results []Result) error {
	var text strings.Builder
	fmt.Fprintf(&text, "goos: %s\ngoarch: %s\n", runtime.GOOS, runtime.GOARCH)
	for _, r := range results {
		if len(r.rounds.values) == 0 { // a search has one figure
			r.rounds.add(r.Value, r.Baseline)
		}
		for i, value := range r.rounds.values {
			fmt.Fprintf(&text, "BenchmarkUtilcache/%s 1 %g %s", r.Name, value, r.Unit)
			if baseline := r.rounds.baselines[i]; baseline > 0 {
				fmt.Fprintf(&text, " %g ratio", value/baseline)
			}
			text.WriteByte('\n')
		}
	}
	_, err := io.WriteString(w, text.String())
	return err
}
