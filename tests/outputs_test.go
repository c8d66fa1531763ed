package tests

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/google/gopacket/layers"

	"github.com/utilcache/utilcache/internal/testenv"
)

// shellIn runs a line in dir, where $U is the binary.
func shellIn(t *testing.T, dir, line string) result {
	t.Helper()
	cmd := exec.Command("sh", "-c", line)
	cmd.Dir, cmd.Env = dir, append(os.Environ(), "U="+binary)
	return start(t, nil, cmd).wait()
}

func TestRepeatedFlagsAreRefusedHoweverSpelt(t *testing.T) {
	t.Parallel()
	for _, args := range []string{
		"sim --runs 2 --runs=3", "run -c a --config b", "replay -wa -w b in", "sim --json --json=false",
		"face add x --max_ulc 1 --max-ulc 2", "pktgen consume -n 1 --count 2",
	} {
		if r := utilcache(t, strings.Fields(args)...); r.code == 0 || !strings.Contains(r.stderr, "is given twice") {
			t.Errorf("%s: %v", args, r)
		}
	}
}

func TestNoOutputReplacesAnInputOrAnotherOutput(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	inputs := map[string]string{
		"net.yaml": twoRouters, "trace": "a\nb\na\n", "hosts": "h\n", "in.pcap": "unread", "part": "unread",
		"etc/plan.yaml": "{version: 1, nodes: [{id: r0, capacity: 1}]}",
		"etc/node.yaml": "{name: r0, cache: {policy: static, plan: plan.yaml}, faces: [{name: a, interface: a}], routes: [{prefix: /, face: a}]}",
	}
	writeFiles(t, dir, inputs)
	if r := shellIn(t, dir, "ln trace hard && ln -s net.yaml soft && mkdir -p figures out/r0 && ln trace figures/gain.pdf && ln trace out/r0/node.yaml"); r.code != 0 {
		t.Fatal(r)
	}
	for line, want := range map[string]string{
		"plan --topology single --trace trace -o hard":                     "is an input",
		"plan --topology net.yaml -o soft":                                 "is an input",
		"sim --plan etc/plan.yaml --report etc/../etc/plan.yaml":           "is an input",
		"sim --trace trace --figures figures":                              "gain.pdf is an input",
		"lab --hosts hosts --report hosts":                                 "is an input",
		"lab --topology single --trace trace --dry-run --emit-configs out": "is an input",
		"merge part --report ./part":                                       "is an input",
		"replay -c etc/node.yaml -w etc/node.yaml in.pcap":                 "is an input",
		"replay -c etc/node.yaml -w etc/plan.yaml in.pcap":                 "is an input",
		"replay -w in.pcap - <in.pcap":                                     "is an input",
		"sim --figures new --report new/hits-utility.svg":                  "another output",
		"sim --report log >log":                                            "standard output too",
		"sim --csv --report -":                                             "both take standard output",
		"trace --json -w -":                                                "both take standard output",
		"sim --figures -":                                                  "name a directory",
		"plan -o absent/plan.yaml":                                         "no such file",
		"trace -w absent/edge.pcap":                                        "--write: .*no such file",
	} {
		wantFailure(t, shellIn(t, dir, `"$U" `+line), want)
	}
	for name, text := range inputs {
		if readText(t, filepath.Join(dir, name)) != text {
			t.Errorf("%s has changed", name)
		}
	}
}

func TestADashIsStandardOutput(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	for line, want := range map[string]string{
		"plan --topology single --contents 100 -o -":                     `^version: 1\n(?s:.*)/p0/\d+\n$`,
		"sim --topology single --contents 100 --requests 100 --report -": `^<!DOCTYPE html>(?s:.*)</html>\n$`,
	} {
		if r := shellIn(t, dir, `"$U" `+line); r.code != 0 || !regexp.MustCompile(want).MatchString(r.stdout) || !strings.Contains(strings.ToLower(r.stderr), "hit ratio") {
			t.Errorf("%s: %v", line, r)
		}
	}
	if left, _ := os.ReadDir(dir); len(left) > 0 {
		t.Errorf("%v were made", left)
	}
}

func TestCapturesGoToStandardOutput(t *testing.T) {
	t.Parallel()
	n, consumer, producer := router(t, overEther)
	tracer := n.trace("--count", "2", "--write", "-")
	consumer.fetch(producer, hostileName, 100, upCost)
	traced := tracer.wait()
	if r := decode[replayed](t, utilcache(t, "replay", "--json", tempFile(t, "traced", traced.stdout))); len(r.Packets) != 2 || !strings.Contains(traced.stderr, "forwarded") {
		t.Errorf("got %+v of %v", r, traced)
	}
	in, out := writePcapng(t, layers.LinkTypeEthernet, 0, fetchThenAsk(t, 2)...), filepath.Join(t.TempDir(), "out")
	if filed, piped := utilcache(t, "replay", "-w", out, in), utilcache(t, "replay", "-w", "-", in); piped.stdout != readText(t, out) || piped.stderr != filed.stdout {
		t.Errorf("got %v\nand %v", filed, piped)
	}
}

func TestAFailedWriteSparesTheEarlierFiles(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	earlier := map[string]string{"page": "old", "plan": "old", "gain.svg": "old"}
	writeFiles(t, dir, earlier)
	for _, line := range []string{"sim --requests 100 --report page --figures .", "plan -o plan"} {
		r := shellIn(t, dir, `ulimit -f 1 && "$U" `+line+" --topology single:cache=500 --contents 1000")
		if r.code != 1 || !strings.Contains(r.stderr, "file too large") || !strings.Contains(strings.ToLower(r.stdout), "hit ratio") {
			t.Errorf("%s: want an error beside the results, got %v", line, r)
		}
	}
	left, err := os.ReadDir(dir)
	must(t, err)
	for _, file := range left {
		if text := readText(t, filepath.Join(dir, file.Name())); text != "old" {
			t.Errorf("%s holds %.40q", file.Name(), text)
		}
	}
}

func TestEmittedConfigsKeepTheirEdits(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	emit := func(policy string) result {
		return utilcache(t, "lab", "--topology", "path:2", "--dry-run", "--emit-configs", dir, "--policy", policy)
	}
	first, second := filepath.Join(dir, "r0", "node.yaml"), filepath.Join(dir, "r1", "node.yaml")
	for _, policy := range []string{"gdsf", "lcu"} {
		if r := emit(policy); r.code != 0 || !strings.Contains(readText(t, second), policy) {
			t.Fatalf("%s: %v", policy, r)
		}
	}
	emitted := readText(t, second)
	if strings.Contains(emitted, "seed") {
		t.Errorf("the hash key is fixed in\n%s", emitted)
	}
	for _, edited := range []string{emitted + "# mine\n", "# mine\n" + emitted, strings.Replace(emitted, "link", "eth", 1), "name: mine\n"} {
		must(t, os.WriteFile(second, []byte(edited), 0o600))
		wantFailure(t, emit("gdsf"), "r1/node.yaml has been edited")
		if readText(t, second) != edited || strings.Contains(readText(t, first), "gdsf") {
			t.Error("a file was replaced")
		}
	}
}

func TestControlCharactersReachNoTerminal(t *testing.T) {
	t.Parallel()
	const name = "a\x1b[2J\a\u009bb"
	trace := tempFile(t, name, "a\nb\na\n")
	edges := tempFile(t, name+".txt", "a b\nb c\n"+name+" d\n")
	for _, args := range [][]string{
		{"--trace", trace, "--csv"}, {"--topology", edges, "--csv"}, {"--topology", edges + "x"}, {"--trace", trace + "x"},
		{"--workload", "name=" + name}, {"--report", trace},
	} {
		r := utilcache(t, append(strings.Fields("sim --contents 100 --warmup 0 --requests 3"), args...)...)
		if all := r.stdout + r.stderr; strings.ContainsAny(all, "\x1b\a\u009b") || !strings.Contains(all, "[2J") {
			t.Errorf("%q gave %q", args, all)
		}
	}
}

// The lab must run under the very limit that it asks for.
func TestLabCountsItsFiles(t *testing.T) {
	t.Parallel()
	testenv.Root(t)
	// Without the capability, the limit cannot be raised.
	under := testenv.Tool(t, "setpriv") + ` --bounding-set -sys_resource "$U" lab --contents 100 --cache-ratio 50% --warmup 0 --requests 200 `
	for _, flags := range []string{"--topology single --policy u-lrumap,lcu", "--topology grid:3 --roles everywhere --policy utility"} {
		r := shellIn(t, "", "ulimit -n 64 && exec "+under+flags)
		asked := regexp.MustCompile(`need up to (\d+) open files`).FindStringSubmatch(r.stderr)
		if asked == nil || strings.Contains(r.stderr, "nodes up") {
			t.Fatalf("%s: %v", flags, r)
		}
		if r := shellIn(t, "", "ulimit -n "+asked[1]+" && exec "+under+flags); r.code != 0 {
			t.Errorf("%s, with %s files: %v", flags, asked[1], r)
		}
	}
}
