package tests

import (
	"errors"
	"fmt"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/cilium/ebpf"

	"github.com/utilcache/utilcache/agent"
	"github.com/utilcache/utilcache/internal/testenv"
)

type labRun struct {
	Policy, Transport    string
	Requests, Hits, Lost int
	HitRatio             float64 `json:"hit_ratio"`
	Latency              float64 `json:"latency_ms"`
	LinkCost             float64 `json:"link_cost"`
	Gain                 float64
	Rate                 float64 `json:"requests_per_second"`
}

// startLab runs lab or demo in a namespace of its own until a node is attached.
// The function that it returns checks that nothing is left.
func startLab(t *testing.T, args ...string) (lab *process, checkClean func()) {
	t.Helper()
	ns := testenv.Namespace(t)
	lab = start(t, ns, exec.Command(binary, args...))
	var programs []ebpf.ProgramID
	lab.await(func() error {
		files, err := filepath.Glob(fmt.Sprintf("/proc/%d/fdinfo/*", lab.cmd.Process.Pid))
		for _, file := range files {
			info, _ := os.ReadFile(file) // the descriptor may be closed by now
			if m := regexp.MustCompile(`(?s)link_type:\s+xdp.*prog_id:\s+(\d+)`).FindSubmatch(info); m != nil {
				id, err := strconv.Atoi(string(m[1]))
				must(t, err)
				programs = append(programs, ebpf.ProgramID(id))
			}
		}
		if len(programs) == 0 {
			return errors.Join(errors.New("no XDP program is attached"), err)
		}
		return nil
	})
	return lab, func() {
		t.Helper()
		links, err := ns.Netlink().LinkList()
		must(t, err)
		for _, link := range links {
			if link.Type() == "veth" {
				t.Errorf("%s is left", link.Attrs().Name)
			}
		}
		eventually(t, func() error {
			for _, id := range programs {
				if program, err := ebpf.NewProgramFromID(id); !errors.Is(err, os.ErrNotExist) {
					return errors.Join(fmt.Errorf("program %d is left", id), err, program.Close())
				}
			}
			return nil
		})
	}
}

func TestLabLeavesNothingWhenStopped(t *testing.T) {
	t.Parallel()
	for signal, code := range map[syscall.Signal]int{syscall.SIGINT: 130, syscall.SIGKILL: -1} {
		// --hold pins the nodes, which is the harder case.
		lab, checkClean := startLab(t, "lab", "--topology", "path:nodes=3", "--requests", "1e9", "--hold")
		if r := lab.stop(signal); r.code != code || r.stdout != "" || strings.Contains(r.stderr, "utilcache:") {
			t.Errorf("%v: %v", signal, r)
		}
		checkClean()
	}
}

func TestLabHoldsForInspection(t *testing.T) {
	t.Parallel()
	nsenter := testenv.Tool(t, "nsenter")
	lab, checkClean := startLab(t, "lab", "--topology", "single", "--policy", "lce-lru", "--warmup", "0", "--requests", "2000", "--hold", "--json")
	lab.awaitLog("Holding")
	place := func(role string) []string {
		return regexp.MustCompile(role + ` +(/proc/\S+) +(\S+)`).FindStringSubmatch(lab.stderr.String())[1:]
	}
	status := decode[agent.Status](t, utilcache(t, "status", "--state-dir", place("router")[1], "--json"))

	consumer := place("consumer")
	asked := decode[struct{ Satisfied int }](t, start(t, nil, exec.Command(nsenter, "--net="+consumer[0],
		binary, "pktgen", "consume", "--interface", consumer[1], "--prefix", "/p0", "--count", "10", "--json")).wait())
	if asked.Satisfied != 10 {
		t.Errorf("the held network answered %d of 10", asked.Satisfied)
	}

	run := decode[[]labRun](t, lab.stop(syscall.SIGINT))[0]
	if run.Hits == 0 || status.Total.Hits != uint64(run.Hits) || status.Total.Hits+status.Total.Misses != 2000 {
		t.Errorf("the lab reported %+v, and status %+v", run, status.Total)
	}
	checkClean()
}

const twoRouters = `nodes:
  - {id: c, role: consumer}
  - {id: ../edge, role: router, cache: 2}
  - {id: Zürich 1.0, role: router}
  - {id: p, role: producer}
links:
  - {a: c, b: ../edge, delay: 1}
  - {a: ../edge, b: Zürich 1.0, delay: 7}
  - {a: Zürich 1.0, b: p, delay: 30}
`

func TestLabFollowsAPlanAndEmitsConfigsThatLoad(t *testing.T) {
	t.Parallel()
	testenv.Root(t)
	dir := t.TempDir()
	write := func(name, text string) string {
		must(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
		return filepath.Join(dir, name)
	}
	run := decode[[]labRun](t, utilcache(t, "lab", "--topology", write("net.yaml", twoRouters), "--trace", write("trace.txt", strings.Repeat("a\nb\nc\n", 10)),
		"--plan", write("plan.yaml", "{version: 1, nodes: [{id: ../edge, contents: [/p0/a, /p0/c]}]}"), "--policy", "static",
		"--emit-configs", filepath.Join(dir, "out"), "--json"))[0]
	if want := (30 + 12*37) / 30.0; run.Hits != 18 || math.Abs(run.LinkCost-want) > 1e-9 {
		t.Errorf("got %+v, want 18 hits and a link cost of %v", run, want)
	}

	files, err := filepath.Glob(filepath.Join(dir, "out", "*", "node.yaml"))
	must(t, err)
	if len(files) != 2 {
		t.Fatalf("wrote %q", files)
	}
	for i, want := range []string{"(?s)static.*/p0/c.*cost: 7.*face: to-Zürich", `(?s)capacity: 0.*cost: 30.*face: to-p\n`} {
		if r := utilcache(t, "run", "--check", "-c", files[i]); r.code != 0 || !regexp.MustCompile(want).MatchString(r.stdout) {
			t.Errorf("%s: %v", files[i], r)
		}
	}
}

func TestLabRefusesWhatItCannotBuild(t *testing.T) {
	t.Parallel()
	testenv.Root(t)
	for args, want := range map[string]string{
		"--window 0":                 "--window takes",
		"--xdp fast":                 "native, generic or off",
		"--transport tcp":            "ether or udp",
		"--policy lcd":               "has no policy",
		"--policy belady":            "has no policy",
		"--topology path:nodes=1001": "at most 1000",
	} {
		if r := utilcache(t, append([]string{"lab"}, strings.Fields(args)...)...); r.code == 0 || !strings.Contains(r.stderr, want) {
			t.Errorf("%s: %v", args, r)
		}
	}
}
