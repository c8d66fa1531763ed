package tests

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/utilcache/utilcache/internal/testenv"
)

var (
	speedInJSON = regexp.MustCompile(`"requests_per_second": ([\d.e+]+|\{[^}]*\})`)
	// These are the last column of a table of results, and the eighth of the CSV.
	speedInTable = regexp.MustCompile(`(?m) +\d{4,}$`)
	speedInPage  = regexp.MustCompile(`>\d{1,3}(,\d{3})+</td>\s*</tr>`)
	speedInCSV   = regexp.MustCompile(`(?m)^((?:[^,\n]*,){7})[\d.]+,`)
)

// timeless returns what a successful command printed, less the one figure that no seed fixes.
func timeless(t *testing.T, r result) string {
	t.Helper()
	if r.code != 0 || r.stdout == "" {
		t.Fatal(r)
	}
	return speedInCSV.ReplaceAllString(speedInTable.ReplaceAllString(speedInJSON.ReplaceAllString(r.stdout, ""), ""), "$1")
}

// shards runs each part of a sweep, and returns their files.
func shards(t *testing.T, count int, args ...string) (files []string) {
	t.Helper()
	dir := t.TempDir()
	for part := 1; part <= count; part++ {
		r := utilcache(t, append(slices.Clip(args), "--shard", fmt.Sprint(part, "/", count))...)
		if r.code != 0 {
			t.Fatal(r)
		}
		name := fmt.Sprint("part ", part, ".json")
		writeFiles(t, dir, map[string]string{name: r.stdout})
		files = append(files, filepath.Join(dir, name))
	}
	return files
}

func TestMergeGivesWhatOneRunDoes(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	writeFiles(t, dir, map[string]string{"net.yaml": twoRouters, "trace.csv": "content,size\n" + strings.Repeat("a,10\nb,3000\na,10\nc,50\nd,7\n", 400)})
	const small = "sim --contents 500 --warmup 500 --requests 2000 "
	for name, c := range map[string]struct {
		args  []string
		parts int
	}{
		"grid": {strings.Fields(small + "--policy lce-lru,u-lru,utility --link-costs 10,100,1000 --zipf 1,0.6 --cache-ratio 20%,5% --runs 3 --baseline u-lru"), 5},
		"workloads": {strings.Fields(small + "--topology grid:3 --roles everywhere --cache-ratio 5% --runs 2 --every 700 --sets " +
			"--workload name=v,zipf=0,segments=3 --workload name=w"), 3},
		"lists":                           {strings.Fields(small + "--topology path:2,tree:2,2 --cache-slots 20 --alpha 0.1,1 --seed 3,4 --runs 2 --baseline lce-lru"), 3},
		"bytes":                           {strings.Fields(small + "--policy gdsf,utility --sizes lognormal:2KB,1 --cache-size 64KiB,20KB --optimize bytes --runs 2 --baseline gdsf"), 3},
		"files, and more parts than runs": {[]string{"sim", "--topology", filepath.Join(dir, "net.yaml"), "--trace", filepath.Join(dir, "trace.csv")}, 4},
	} {
		t.Run(name, func(t *testing.T) {
			parts := shards(t, c.parts, c.args...)
			slices.Reverse(parts[1:])
			merge, out := append([]string{"merge"}, append(parts[1:], parts[0])...), t.TempDir()
			for _, form := range []string{"--json", "--json --detail", "--csv", "--figures OUT --report OUT/page.html"} {
				run := func(args []string, name string) string {
					return timeless(t, utilcache(t, slices.Concat(args, strings.Fields(strings.ReplaceAll(form, "OUT", filepath.Join(out, name))))...))
				}
				if got, want := run(merge, "merged"), run(c.args, "whole"); got != want {
					t.Errorf("%s: got\n%s\nwant\n%s", form, got, want)
				}
			}
			files, err := filepath.Glob(filepath.Join(out, "whole", "*.[hs]*"))
			if must(t, err); len(files) < 5 {
				t.Fatalf("the report is only %q", files)
			}
			for _, file := range files {
				got, want := readText(t, filepath.Join(out, "merged", filepath.Base(file))), readText(t, file)
				if speedInPage.ReplaceAllString(got, "") != speedInPage.ReplaceAllString(want, "") {
					t.Errorf("%s differs", filepath.Base(file))
				}
			}
		})
	}
}

func TestMergeReassemblesTheLabsParts(t *testing.T) {
	t.Parallel()
	testenv.Root(t)
	args := strings.Fields("lab --topology single --policy lce-lru --contents 300 --cache-ratio 10% --warmup 0 --requests 1000 --window 1 --runs 2 --json --detail")
	if got, want := timeless(t, utilcache(t, append([]string{"merge", "--json"}, shards(t, 3, args...)...)...)), timeless(t, utilcache(t, args...)); got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}

func TestMergeRefusesByName(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	in := func(name string) string { return filepath.Join(dir, name) }
	inputs := map[string]string{"net.yaml": twoRouters, "trace.txt": "a\nb\na\nc\n"}
	writeFiles(t, dir, inputs)
	args := []string{"sim", "--topology", in("net.yaml"), "--trace", in("trace.txt"), "--runs", "3"}
	good := shards(t, 3, args...)
	second := readText(t, good[1])
	other := func(more ...string) string {
		return utilcache(t, slices.Concat(args, []string{"--shard", "2/3"}, more)...).stdout
	}
	changed := func(name, text string) string {
		writeFiles(t, dir, map[string]string{name: text})
		defer writeFiles(t, dir, inputs)
		return other()
	}
	for name, c := range map[string]struct{ text, want string }{
		"cut":     {second[:len(second)/2], "cut is truncated"},
		"empty":   {"", "empty is empty"},
		"whole":   {utilcache(t, append(args, "--json")...).stdout, "whole is not a part"},
		"noisy":   {"note: a remark\n" + second, "noisy is not a part, or has other text"},
		"later":   {strings.Replace(second, `"part_version":1`, `"part_version":2`, 1), "later is a part of version 2"},
		"thinned": {regexp.MustCompile(`"results":\[.*?\]\},`).ReplaceAllString(second, `"results":[`), "thinned is damaged: it has 1 runs, where part 2/3 has 2"},
		"moved":   {strings.Replace(readText(t, good[0]), `"part":1`, `"part":2`, 1), "moved is damaged: its run 1 is not"},
		"seed":    {other("--seed", "2"), `seed is of another sweep than .*part \d.json: --seed is "2", not "1"`},
		"alpha":   {other("--alpha", "0.5"), `alpha is of another sweep.*--alpha is "0.5"`},
		"warmup":  {other("--warmup", "1"), `warmup is of another sweep.*--warmup is "1", not "0"`},
		"rival":   {other("--baseline", "utility"), `rival is of another sweep.*--baseline is "utility"`},
		"finer":   {utilcache(t, append(args, "--shard", "2/4")...).stdout, "finer is one of 4 parts"},
		"map":     {changed("net.yaml", strings.Replace(twoRouters, "delay: 7", "delay: 8", 1)), "map is of another sweep.*hash of the topology"},
		"trace":   {changed("trace.txt", "a\nb\nc\na\n"), "trace is of another sweep.*hash of the trace"},
		"twin":    {readText(t, good[0]), `part 1/3 is given twice: in .*twin and in .*part 1.json`},
	} {
		writeFiles(t, dir, map[string]string{name: c.text})
		wantFailure(t, utilcache(t, "merge", in(name), good[0], good[2], "--report", in("page.html")), c.want, "part 2/3 is missing")
	}
	wantFailure(t, utilcache(t, "merge", good[1]), "parts 1,3 of 3 are missing")
	wantFailure(t, utilcache(t, append([]string{"merge", "--report", good[0]}, good...)...), "is an input")
	if _, err := os.Stat(in("page.html")); err == nil {
		t.Error("a refused merge left a report")
	}

	// Neither the spelling of flags and paths nor the way that a file was saved makes a part foreign.
	respelt := utilcache(t, "sim", "--shard=2/3", "--runs=3", "--trace", dir+"/./trace.txt", "--topology", in("net.yaml"), "--seed=1", "--warmup", "0", "--jobs", "1", "--json").stdout
	writeFiles(t, dir, map[string]string{"rest": "\uFEFF" + strings.ReplaceAll(respelt+readText(t, good[2]), "\n", "\r\n")})
	if page := utilcache(t, "merge", "--baseline", "lce-lru", "--report", "-", shards(t, 1, append(args, "--baseline", "utility")...)[0]).stdout; strings.Count(page, "--baseline") != 1 {
		t.Errorf("the page's command would not run:\n%.3000s", page)
	}
	if got, want := timeless(t, utilcache(t, "merge", in("rest"), good[0], "--baseline", "utility", "--csv")), timeless(t, utilcache(t, append(args, "--baseline", "utility", "--csv")...)); got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}

func TestPartsOfVersion1StillMerge(t *testing.T) {
	t.Parallel()
	dir := filepath.Join(testenv.ModuleRoot(t), "tests", "testdata", "parts-1")
	page := filepath.Join(t.TempDir(), "page.html")
	r := utilcache(t, "merge", filepath.Join(dir, "2.json"), filepath.Join(dir, "1.json"), "--csv", "--report", page)
	if want := readText(t, filepath.Join(dir, "merged.csv")); r.code != 0 || r.stdout != want {
		t.Errorf("got %v\nwant\n%s", r, want)
	}
	for _, want := range []string{"1 consumer, 2 routers, 1 producer, 3 links", "video, web over 200 contents of 300 segments in all, shifting every 150 requests", "200 measured, after 100 of warm-up"} {
		if !strings.Contains(readText(t, page), want) {
			t.Errorf("the report lacks %q", want)
		}
	}
}

func TestShardRefusesWhatAPartCannotGive(t *testing.T) {
	t.Parallel()
	for args, want := range map[string]string{
		"sim --shard 0/2": "K from 1 to N", "sim --shard 3/2": "K from 1 to N", "sim --shard 2": "K/N", "sim --shard 1/2/3": "K/N",
		"sim --shard 1/2 --csv": "to that", "sim --shard 1/2 --report x": "to that", "lab --shard 1/2 --hold": "whole sweep",
		"sim --shard 1/2 --slurm": "--parts", "sim --parts 2": "need --slurm", "sim -- --time=1": "--time=1", "merge": "at least 1",
		"sim --slurm -- --array=1-4": "--parts sets", "sim --slurm -- --wrap=ls": "replace the sweep",
		"sim --slurm --partition x": "--partition; .*sbatch.* after --", "lab -p x --slurm": "sbatch.* after --",
	} {
		r := utilcache(t, strings.Fields(args)...)
		if wantFailure(t, r, want); r.code != 2 {
			t.Errorf("%s: %v", args, r)
		}
	}
}
