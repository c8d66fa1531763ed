package tests

import (
	"encoding/csv"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/utilcache/utilcache/internal/testenv"
)

func TestBaselineDifferences(t *testing.T) {
	t.Parallel()
	type comparedRun struct {
		Gain     float64
		Baseline struct {
			Policy     string
			Difference struct{ Gain float64 }
			Summary    struct{ Gain struct{ Mean, CI95 float64 } }
		}
	}
	for _, command := range []string{"sim", "lab"} {
		t.Run(command, func(t *testing.T) {
			if command == "lab" {
				testenv.Root(t)
			}
			r, page, dir := reportOf(t, command, "--topology", "single", "--policy", "utility,lce-lru", "--baseline", "lce-lru", "--runs", "2", "--json")
			runs := decode[[]comparedRun](t, r)
			first, second, got := runs[0].Gain-runs[2].Gain, runs[1].Gain-runs[3].Gain, runs[0].Baseline
			// Two runs have t = 12.7062, and a standard error of half their distance.
			mean, margin := (first+second)/2, 12.7062*math.Abs(first-second)/2
			if got.Policy != "lce-lru" || got.Difference.Gain != first || math.Abs(got.Summary.Gain.Mean-mean)+math.Abs(got.Summary.Gain.CI95-margin) > 1e-5 {
				t.Errorf("got %+v, want %g and %g ± %g", got, first, mean, margin)
			}
			wantInReport(t, "the page", page, "Differences from lce-lru", fmt.Sprintf("%+.2f ± %.2f", 100*mean, 100*got.Summary.Gain.CI95))
			wantInReport(t, "the bars", figureText(t, dir, "gain-difference"), fmt.Sprintf("%+.2f", 100*mean))
		})
	}
}

func TestBaselineOfOneRunHasNoInterval(t *testing.T) {
	t.Parallel()
	for _, form := range []string{"", "--json", "--csv"} {
		r := utilcache(t, strings.Fields("sim --contents 1000 --warmup 0 --requests 1000 --baseline lce-lru "+form)...)
		said := r.stderr
		if form == "" {
			said = r.stdout
		}
		if r.code != 0 || !strings.Contains(said, "needs --runs") || strings.Contains(r.stdout, "ci95") || strings.Contains(r.stdout, "±") {
			t.Errorf("%q: %v", form, r)
		}
	}
}

func TestBytesSeriesAndWorkloadsAreShown(t *testing.T) {
	t.Parallel()
	const name = "@<img src=x>"
	args := []string{"sim", "--segments", "3", "--every", "400", "--workload", "name=" + name, "--workload", "name=web"}
	r, page, dir := reportOf(t, args...)
	wantInReport(t, "the table", r.stdout, "BYTE HIT RATIO", name, "Over time")
	wantInReport(t, "the page", page, "Byte hit ratio (%)", name+", web over 2,000 contents of 6,000 segments", "Over time")
	wantInReport(t, "the plot", figureText(t, dir, "byte-hit-ratio-over-time"), "Measured requests", "lce-lru")
	r, _, _ = reportOf(t, append(args, "--csv")...)
	wantInReport(t, "the CSV", r.stdout, ",seed,byte_hit_ratio,segments,workload_name_1,", ",'"+name+",web,", ",400,800,1000,")
}

func TestNamesFromFilesStayText(t *testing.T) {
	t.Parallel()
	const name, traceName = "=1+1<script>", "<img src=x>.txt"
	dir := t.TempDir()
	network, trace := filepath.Join(dir, "net.json"), filepath.Join(dir, traceName)
	must(t, os.WriteFile(network, fmt.Appendf(nil, `{"name": %q,
 "nodes": [{"id": "u", "role": "consumer"}, {"id": %[1]q, "cache": 1}, {"id": "p", "role": "producer"}],
 "links": [{"a": "u", "b": %[1]q}, {"a": %[1]q, "b": "p"}]}`, name), 0o600))
	must(t, os.WriteFile(trace, []byte(strings.Repeat("1\n", 2000)), 0o600))
	r, page, figures := reportOf(t, "sim", "--topology", network, "--trace", trace, "--policy", "none,lce-lru", "--baseline", "lce-lru", "--csv")
	wantInReport(t, "the page", page, "Caching on "+name, traceName+" over 1 content")
	wantInReport(t, "the topology", figureText(t, figures, "topology"), name)
	rows, err := csv.NewReader(strings.NewReader(r.stdout)).ReadAll()
	must(t, err)
	for column, want := range map[string]string{"topology": "'" + name, "hit_ratio_diff": "-1"} {
		if got := rows[1][slices.Index(rows[0], column)]; got != want {
			t.Errorf("%s is %q, want %q", column, got, want)
		}
	}
}
