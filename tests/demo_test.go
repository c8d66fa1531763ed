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

	"github.com/utilcache/utilcache/internal/testenv"
)

// startDemo runs the demo in a namespace of its own until a node is attached.
// The function that it returns checks that nothing is left.
func startDemo(t *testing.T, args ...string) (demo *process, checkClean func()) {
	t.Helper()
	ns := testenv.Namespace(t)
	demo = start(t, ns, exec.Command(binary, append([]string{"demo"}, args...)...))
	var programs []ebpf.ProgramID
	demo.await(func() error {
		files, err := filepath.Glob(fmt.Sprintf("/proc/%d/fdinfo/*", demo.cmd.Process.Pid))
		for _, file := range files {
			info, _ := os.ReadFile(file) // the descriptor may be closed by now
			if m := regexp.MustCompile(`(?s)link_type:\s+xdp.*prog_id:\s+(\d+)`).FindSubmatch(info); m != nil {
				id, err := strconv.Atoi(string(m[1]))
				must(t, err)
				programs = append(programs, ebpf.ProgramID(id))
			}
		}
		if len(programs) == 0 {
			return errors.Join(errors.New("the demo has attached no XDP program"), err)
		}
		return nil
	})
	return demo, func() {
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

func TestDemoPaysLessWithCostAwareAdmission(t *testing.T) {
	demo, checkClean := startDemo(t, "--json")
	runs := decode[[]struct {
		Policy         string
		Requests, Lost int
		HitRatio       float64 `json:"hit_ratio"`
		LinkCost       float64 `json:"link_cost"`
		Gain           float64
		Rate           float64 `json:"requests_per_second"`
	}](t, demo.wait())
	checkClean()
	if len(runs) != 2 || runs[0].Policy != "lce-lrumap" || runs[1].Policy != "u-lrumap" {
		t.Fatalf("got %+v", runs)
	}
	if runs[1].LinkCost > 0.9*runs[0].LinkCost {
		t.Errorf("u-lrumap should pay clearly less: %+v", runs)
	}

	// What a request costs with no cache, by the scenario that the demo prints.
	var weight, cost float64
	for rank := 1.0; rank <= 10_000; rank++ {
		p := math.Pow(rank, -0.8)
		weight, cost = weight+p, cost+p
		if int(rank)%4 == 0 {
			cost += 99 * p
		}
	}
	for _, run := range runs {
		if run.HitRatio <= 0 || run.HitRatio >= 1 || run.Rate <= 0 || run.Lost > run.Requests/100 {
			t.Errorf("implausible: %+v", run)
		}
		if got, want := run.LinkCost/(1-run.Gain), cost/weight; math.Abs(got/want-1) > 0.1 {
			t.Errorf("%s: cost paid and saved come to %.2f a request, want %.2f", run.Policy, got, want)
		}
	}
}

func TestDemoCleansUpWhenStopped(t *testing.T) {
	for signal, code := range map[syscall.Signal]int{syscall.SIGINT: 130, syscall.SIGKILL: -1} {
		demo, checkClean := startDemo(t)
		if r := demo.stop(signal); r.code != code || r.stdout != "" || strings.Contains(r.stderr, "utilcache:") {
			t.Errorf("%v: %v", signal, r)
		}
		checkClean()
	}
}
