package tests

import (
	"encoding/json"
	"fmt"
	"maps"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/utilcache/utilcache/internal/testenv"
)

type savedRun map[string]json.RawMessage

func (r savedRun) text(key string) string { return strings.Trim(string(r[key]), `"`) }

func TestARunOfASweepRepeatsFromItsParameters(t *testing.T) {
	t.Parallel()
	const fixed = "sim --json --cache-slots 10 --requests 2000 --policy lcu "
	runs := decode[[]savedRun](t, utilcache(t, strings.Fields(fixed+
		"--topology path:2,tree:2,2 --link-costs 1 --link-costs 10,1000 --contents 200,300 --q 0,5 --warmup 100,3s --interval 1s,1m")...))
	outcomes := map[string]bool{}
	for i, run := range runs {
		outcomes[run.text("link_cost")+run.text("hits")] = true
		if i%9 > 0 {
			continue
		}
		args := strings.Fields(fixed)
		for _, key := range []string{"topology_option", "link_costs", "contents_option", "q", "warmup_option", "interval", "seed_option"} {
			args = append(args, "--"+strings.ReplaceAll(strings.TrimSuffix(key, "_option"), "_", "-"), run.text(key))
		}
		alone := decode[[]savedRun](t, utilcache(t, args...))[0]
		if alone["requests_per_second"] = run["requests_per_second"]; fmt.Sprintf("%s", alone) != fmt.Sprintf("%s", run) {
			t.Errorf("%v gives\n%s\nand not\n%s", args, alone, run)
		}
	}
	if len(runs) != 64 || len(outcomes) != 64 {
		t.Errorf("%d runs with %d outcomes, want 64", len(runs), len(outcomes))
	}
}

func TestExperimentFileGivesWhatItsFlagsDo(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	file := filepath.Join(dir, "e.yaml")
	writeFiles(t, dir, map[string]string{"net.yaml": twoRouters, "timed.csv": "time,content\n100,a\n100.5,b\n101,a\n102,a\n"})
	const small = "contents: 100\nwarmup: 0\nrequests: 300\n"
	for text, flags := range map[string]string{
		"topology: [net.yaml, 'tree:2,2']\nlink-costs: [10, 100]\nsets: true": "--topology DIR/net.yaml,tree:2,2 --link-costs 10,100 --sets",
		"link-costs: [[1], [10]]\nzipf: 0.6,1\ncache-ratio: [20%]":            "--link-costs 1 --link-costs 10 --zipf 0.6,1 --cache-ratio 0.2",
		"workload: [name=a, name=b]\ntopology: path,net.yaml":                 "--workload name=a --workload name=b --topology path,DIR/net.yaml",
		"workload:\n- name=a,q=3\n- name=b":                                   "--workload name=a,q=3 --workload name=b",
	} {
		writeFiles(t, dir, map[string]string{"e.yaml": small + text})
		args := strings.Fields("sim --csv --contents 100 --warmup 0 --requests 200 " + strings.ReplaceAll(flags, "DIR", dir))
		if got, want := timeless(t, utilcache(t, "sim", "-f", file, "--csv", "--requests", "200")), timeless(t, utilcache(t, args...)); got != want {
			t.Errorf("%s: got\n%s\nwant\n%s", text, got, want)
		}
	}
	writeFiles(t, dir, map[string]string{"e.yaml": "trace: timed.csv\nwarmup: 1s\njson: true"})
	if run := decode[[]savedRun](t, utilcache(t, "sim", "-f", file))[0]; run.text("warmup") != "2" || run.text("requests") != "2" {
		t.Errorf("a second of the trace: %s", run)
	}
	writeFiles(t, dir, map[string]string{"e.yaml": small + "csv: true\nq: [0, 1]"})
	if got, want := timeless(t, utilcache(t, append([]string{"merge", "--csv"}, shards(t, 2, "sim", "-f", file)...)...)), timeless(t, utilcache(t, "sim", "-f", file)); got != want {
		t.Errorf("its parts give\n%s\nwant\n%s", got, want)
	}
	for text, want := range map[string]string{
		"zipff: 1": `e.yaml: line 4: unknown key "zipff"`, "alpha: [1, x]": `line 4: invalid argument "x" for "--alpha"`, "runs: [1, 2]": "line 4: runs takes one value",
		"zipf:": "line 4: zipf lacks a value", "warmup: 1": "already set on line 2", "report: " + file: "is an input",
	} {
		writeFiles(t, dir, map[string]string{"e.yaml": small + text})
		wantFailure(t, utilcache(t, "sim", "-f", file), want)
	}
}

func TestPlotLaysTheLabOverTheSimulation(t *testing.T) {
	t.Parallel()
	testenv.Root(t)
	dir := t.TempDir()
	in := func(name string) string { return filepath.Join(dir, name) }
	const flags = " --json --topology single --contents 300 --cache-ratio 10% --warmup 0 "
	writeFiles(t, dir, map[string]string{
		"sim": utilcache(t, strings.Fields("sim"+flags+"--requests 2000 --policy lce-lru,u-lru --alpha 0.5,1 --zipf 0.6,1 --runs 2")...).stdout,
		"lab": utilcache(t, strings.Fields("lab"+flags+"--requests 1000 --policy u-lru --alpha 0.5,1 --zipf 1 --emit-configs "+dir)...).stdout,
	})
	configs, err := filepath.Glob(in("*/node.yaml"))
	if must(t, err); !strings.Contains(readText(t, configs[0]), "alpha: 0.5") {
		t.Error("the router lacks --alpha")
	}
	for out, files := range map[string][]string{"both": {in("sim"), in("lab")}, "alone": {in("lab")}} {
		if r := utilcache(t, append([]string{"plot", "--x", "alpha", "--y", "gain", "--figures", in(out)}, files...)...); r.code != 0 {
			t.Fatal(r)
		}
	}
	for name, overlaid := range map[string]bool{"both/gain-by-alpha-1.svg": false, "both/gain-by-alpha-2.svg": true} {
		if svg := readText(t, in(name)); !strings.Contains(svg, ">lce-lru<") || strings.Contains(svg, ">u-lru in the kernel<") != overlaid || strings.Contains(svg, ">zipf 1<") != overlaid {
			t.Errorf("%s has the wrong lines", name)
		}
	}
	colours := func(name string) []string {
		all := map[string]bool{}
		for _, colour := range regexp.MustCompile(`stroke:#\w+`).FindAllString(readText(t, in(name)), -1) {
			all[colour] = true
		}
		return slices.Sorted(maps.Keys(all))
	}
	if alone, both := colours("alone/gain-by-alpha.svg"), colours("both/gain-by-alpha-1.svg"); !slices.Contains(alone, "stroke:#CC79A7") || !slices.Contains(both, "stroke:#CC79A7") {
		t.Errorf("u-lru changes colour: %v and %v", alone, both)
	}
}

func TestPlotKeepsTextAndRefusesByName(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	in := func(name string) string { return filepath.Join(dir, name) }
	writeFiles(t, dir, map[string]string{
		"odd": `[{"policy": "<b>", "topology": "<i>", "../x": 1, "gain": 0.5}, {"policy": "<b>", "topology": "<u>", "../x": 1, "gain": 0.25}]`,
		"cut": `[{"policy"`, "part": `{"part_version": 1}`, "none": "[]", "other": `[{"name": "hit"}]`,
	})
	r := utilcache(t, "plot", in("odd"), "--x", "../x", "--y", "gain", "--report", "-", "--figures", in("out"))
	if r.code != 0 || regexp.MustCompile("<[biu]>").MatchString(r.stdout) || !strings.Contains(readText(t, in("out/gain-by-..-x-2.svg")), "topology &lt;u&gt;") {
		t.Error(r)
	}
	writeFiles(t, dir, map[string]string{"maps": utilcache(t, strings.Fields("sim --json --policy lcd --topology er:12,0.15,path --runs 4 --zipf 0,1 --warmup 0 --requests 9")...).stdout})
	if r := utilcache(t, "plot", in("maps"), "--by", "topology", "--y", "gain", "--report", "-"); strings.Count(r.stdout, "<svg") != 1 || !strings.Contains(r.stdout, ">topology path<") {
		t.Errorf("want one figure with a line for each map: %v", r)
	}
	for args, want := range map[string]string{
		"cut": "cut is not what --json prints", "part": "merge --json", "none": "none has no runs", "other": "item 1 has no policy",
		"odd --x zipf": `no run has the column "zipf"`, "odd --y topology": "takes a column of numbers", "odd --x series_requests": "--every",
	} {
		words := strings.Fields(args)
		wantFailure(t, utilcache(t, append([]string{"plot", in(words[0]), "--report", in("page")}, words[1:]...)...), want)
	}
}

func TestPlotNeitherDropsNorJoinsRunsThatDiffer(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	// figures returns the page that plot draws of two sweeps, and counts its figures.
	figures := func(first, second, x string) (string, int) {
		const sim = "sim --json --warmup 0 --requests 200 --contents 500 "
		writeFiles(t, dir, map[string]string{"a": utilcache(t, strings.Fields(sim+first)...).stdout, "b": utilcache(t, strings.Fields(sim+second)...).stdout})
		page := utilcache(t, "plot", filepath.Join(dir, "a"), filepath.Join(dir, "b"), "--x", x, "--y", "gain", "--report", "-").stdout
		return page, strings.Count(page, "<svg")
	}
	if page, n := figures("", "--link-costs 10,100", "link_costs"); n != 1 || !strings.Contains(page, ">unset<") {
		t.Errorf("%d figures, want one that has the runs with no --link-costs", n)
	}
	if page, n := figures("", "--q 5", "q"); n != 1 || strings.Contains(page, ">unset<") {
		t.Errorf("%d figures, want one with a q of 0", n)
	}
	if _, n := figures("--zipf 0.6,0.8 --cache-ratio 1%", "--zipf 1,1.2 --cache-ratio 20%", "zipf"); n != 2 {
		t.Errorf("%d figures for two cache ratios", n)
	}
	if _, n := figures("--cache-ratio 1%", "--cache-ratio 20%", "slots"); n != 1 {
		t.Errorf("%d figures along the slots", n)
	}
}

func TestPlanSweepsPeriodsAndBudgets(t *testing.T) {
	t.Parallel()
	var got []string
	gains := map[string]bool{}
	for _, run := range decode[[]savedRun](t, utilcache(t, strings.Fields("plan --json --no-bounds --contents 50 --budget 10,20 --periods 1,300")...)) {
		got, gains[run.text("gain")] = append(got, run.text("periods")+"/"+run.text("budget")), true
	}
	if want := []string{"1/10", "1/20", "300/10", "300/20"}; !slices.Equal(got, want) || len(gains) != 4 {
		t.Errorf("the runs are %v with %d gains, want %v", got, len(gains), want)
	}
}

func TestThePapersFilesRun(t *testing.T) {
	t.Parallel()
	files, err := filepath.Glob(filepath.Join(testenv.ModuleRoot(t), "examples", "papers", "*.yaml"))
	if must(t, err); len(files) < 16 {
		t.Fatalf("only %v", files)
	}
	for _, file := range files {
		command := "sim --warmup 0 --contents 1000"
		if strings.Contains(readText(t, file), "# utilcache plan") {
			command = "plan --periods 10 --no-bounds"
		}
		args := append(strings.Fields(command+" --json --topology grid:5 --requests 100 --runs 1 -f"), file)
		if runs := decode[[]savedRun](t, utilcache(t, args...)); runs[0].text("requests") != "100" {
			t.Errorf("%s: %s", file, runs[0])
		}
	}
}
