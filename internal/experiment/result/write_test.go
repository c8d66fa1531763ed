package result

import (
	"encoding/csv"
	"slices"
	"strings"
	"testing"
)

// withParts gives the results bytes, two steps and a workload.
func withParts(results []Result, workload string) []Result {
	for i, r := range results {
		m := Measures{HitRatio: 0.1 * float64(r.Run), ByteHitRatio: new(0.25), Gain: -0.5}
		results[i].ByteHitRatio = new(0.75)
		results[i].Series = []Step{{100, m}, {150, Measures{HitRatio: 0.8, ByteHitRatio: new(1.0)}}}
		results[i].Workloads = []Workload{{Name: workload, Requests: 150, Measures: m}}
	}
	return results
}

func csvRows(t *testing.T, o *Sweep) (header []string, first map[string]string) {
	t.Helper()
	var text strings.Builder
	if err := o.WriteCSV(&text); err != nil {
		t.Fatal(err)
	}
	rows, err := csv.NewReader(strings.NewReader(text.String())).ReadAll()
	if err != nil || len(rows) != len(o.Results)+1 {
		t.Fatalf("got %v from\n%s", err, &text)
	}
	first = map[string]string{}
	for i, column := range rows[0] {
		first[column] = rows[1][i]
	}
	return rows[0], first
}

func TestCSVAddsColumnsLast(t *testing.T) {
	const fixed = "policy,requests,hits,hit_ratio,latency_ms,link_cost,gain,requests_per_second,mean_hops,producer_load," +
		"no_cache_link_cost,topology,trace,zipf,cache_ratio,slots,contents,warmup,run,seed," +
		"hit_ratio_mean,hit_ratio_ci95,latency_ms_mean,latency_ms_ci95,link_cost_mean,link_cost_ci95,gain_mean,gain_ci95," +
		"mean_hops_mean,mean_hops_ci95,producer_load_mean,producer_load_ci95"
	summarized := func(results []Result) []Result {
		for _, runs := range split(results) {
			for i := range runs {
				runs[i].Summary = summarize(runs)
			}
		}
		return results
	}
	traced := summarized(twoPolicies()[:6])
	for i := range traced {
		traced[i].Zipf = nil
	}
	if header, _ := csvRows(t, sweepOf(traced, "")); strings.Join(header, ",") != fixed {
		t.Errorf("a plain run has the columns %v", header)
	}
	header, row := csvRows(t, sweepOf(summarized(withParts(twoPolicies(), "video")), "a"))
	if !strings.HasPrefix(strings.Join(header, ","), fixed+",") || len(row) != len(header) {
		t.Errorf("got the columns %v", header)
	}
	for column, want := range map[string]string{
		"byte_hit_ratio": "0.75", "byte_hit_ratio_mean": "0.75", "byte_hit_ratio_diff": "0",
		"baseline": "a", "link_cost_diff": "-10", "link_cost_diff_mean": "-10", "link_cost_diff_ci95": "0",
		"workload_name_1": "video", "workload_gain_1": "-0.5", "series_requests_2": "150", "series_hit_ratio_1": "0.1",
	} {
		if row[column] != want {
			t.Errorf("%s is %q, want %q", column, row[column], want)
		}
	}
}

func TestALabsColumnsMoveNoOthers(t *testing.T) {
	results := withParts(twoPolicies(), "video")
	before, _ := csvRows(t, sweepOf(results, "a"))
	for i := range results {
		results[i].RanOn([]string{"6.1"}, "udp", 3, 1)
	}
	header, row := csvRows(t, sweepOf(results, "a"))
	if want := strings.Join(before, ",") + ",kernel,xdp_hit_share,tc_hit_share,transport"; strings.Join(header, ",") != want || row["transport"] != "udp" {
		t.Errorf("got the columns %v, and the row %v", header, row)
	}
}

func TestCSVKeepsNamesText(t *testing.T) {
	for name, want := range map[string]string{
		"=1+1": "'=1+1", "+A1": "'+A1", "-2+3": "'-2+3", "@SUM(A1)": "'@SUM(A1)", "  =1": "'  =1", "\t=1": "' =1", "＝1": "'＝1",
		"a;=1": "a;'=1", "a\r\n=1": "a  =1", "a;\t=1": "a; '=1", `a,"=1"`: `a,"=1"`, "a-b": "a-b", "Łódź": "Łódź",
		"\x1b[2J\x00\x7f\u009b\u202e": "\ufffd[2J\ufffd\ufffd\ufffd\ufffd", "a\u00a0b": "a\u00a0b",
	} {
		results := withParts(twoPolicies(), name)
		results[0].Topology, results[0].Trace = name, name
		_, row := csvRows(t, sweepOf(results, ""))
		for _, column := range []string{"topology", "trace", "workload_name_1"} {
			if row[column] != want {
				t.Errorf("%s is %q, want %q", column, row[column], want)
			}
		}
	}
}

func TestTableShowsOnlyWhatRunsHave(t *testing.T) {
	lines := func(o *Sweep) (all []string) {
		var text strings.Builder
		if err := o.WriteTable(&text); err != nil {
			t.Fatal(err)
		}
		for line := range strings.Lines(text.String()) {
			all = append(all, strings.Join(strings.Fields(line), " "))
		}
		return all
	}
	if got := lines(sweepOf(twoPolicies(), "")); len(got) != 7 || got[0] != "ZIPF POLICY GAIN HIT RATIO LINK COST LATENCY MS HOPS REQUESTS/S" {
		t.Errorf("a plain sweep gives %q", got)
	}
	got := lines(sweepOf(withParts(twoPolicies(), "a\nb\x1b"), "a"))
	for _, want := range []string{
		"1 b 0.4200 ±0.5217 0.0000 ±0.0000 0.7500 ±0.0000 40.00 ±0.00",
		"2 b -0.0200 ±0.0248 +0.0000 ±0.0000 +0.0000 ±0.0000 -10.00 ±0.00 * +0.00",
		"1 a a b\ufffd 150 -0.5000 ±0.0000 0.2000 ±0.2484 0.2500",
		"2 a 150 0.0000 ±0.0000 0.8000 ±0.0000 1.0000",
	} {
		if !slices.ContainsFunc(got, func(line string) bool { return strings.HasPrefix(line, want) }) {
			t.Errorf("no line starts with %q in\n%s", want, strings.Join(got, "\n"))
		}
	}
}

func TestJoinedStepsAreWeighedByTheirRequests(t *testing.T) {
	steps := SummarizeSeries(withParts(twoPolicies()[:3], "w"), 1)
	if len(steps) != 1 || steps[0].Requests != 150 || steps[0].Runs != 3 {
		t.Fatalf("got %+v", steps)
	}
	near(t, "100 requests at 0.2 and 50 at 0.8", steps[0].HitRatio.Mean, 0.4, 1e-12)
	near(t, "their bytes", steps[0].ByteHitRatio.Mean, 0.5, 1e-12)
}

func TestAnIdleWorkloadDoesNotLowerTheMean(t *testing.T) {
	runs := withParts(twoPolicies()[:3], "w")
	runs[0].Workloads[0] = Workload{Name: "w"}
	got := SummarizeWorkloads(runs)[0]
	near(t, "the hit ratio of the other two runs", got.HitRatio.Mean, 0.25, 1e-12)
	near(t, "the requests of all three", got.Requests, 100, 1e-12)
	if idle := SummarizeWorkloads(runs[:1])[0]; idle != (PartSummary{Name: "w"}) {
		t.Errorf("a workload with no requests has %+v", idle)
	}
}
