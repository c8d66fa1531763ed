package tests

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/utilcache/utilcache/internal/testenv"
)

// interruptOnceBusy lets a sweep of quick runs work for a second of CPU time, which no load on the machine shortens.
func interruptOnceBusy(t *testing.T, signal syscall.Signal, flags ...string) result {
	t.Helper()
	p := start(t, nil, exec.Command(binary, append(strings.Fields("sim --topology single --contents 100 --warmup 0 --requests 1e5 --runs 50000"), flags...)...))
	p.await(func() error {
		const userTicks = 13
		if stat := strings.Fields(readText(t, fmt.Sprintf("/proc/%d/stat", p.cmd.Process.Pid))); len(stat[userTicks]) < 3 {
			return errors.New("it has hardly begun")
		}
		return nil
	})
	return p.stop(signal)
}

func wantPartial(t *testing.T, r result, code int) {
	t.Helper()
	if r.code != code || !strings.Contains(r.stderr, "results are partial") {
		t.Fatalf("want partial results and exit code %d, got %v", code, r)
	}
}

func TestInterruptedSimGivesItsFinishedRuns(t *testing.T) {
	t.Parallel()
	page := filepath.Join(t.TempDir(), "page.html")
	r := interruptOnceBusy(t, syscall.SIGINT, "--json", "--baseline", "lce-lru", "--report", page)
	wantPartial(t, r, 130)
	var runs []struct {
		Requests int
		Partial  bool
	}
	must(t, json.Unmarshal([]byte(r.stdout), &runs))
	for _, run := range runs {
		if run.Requests != 1e5 || !run.Partial {
			t.Fatalf("got %+v", run)
		}
	}
	if want := fmt.Sprintf("after %d of its 100000 runs", len(runs)); !strings.Contains(readText(t, page), want) {
		t.Errorf("the page does not say %q", want)
	}
}

func TestAPartialShardIsNotMerged(t *testing.T) {
	t.Parallel()
	r := interruptOnceBusy(t, syscall.SIGTERM, "--shard", "1/1")
	wantPartial(t, r, 130)
	wantFailure(t, utilcache(t, "merge", tempFile(t, "part", r.stdout)), "part is partial.*run part 1/1 again")
}

func TestInterruptedLabDemoAndBenchGiveWhatFinished(t *testing.T) {
	t.Parallel()
	testenv.Root(t)
	for args, c := range map[string]struct{ second, first string }{
		"lab --topology single --policy lce-lru,lcu --contents 100 --warmup 0 --requests 100 --runs 99 --csv": {"lcu: 3 nodes up", "\nlce-lru,100,"},
		"demo":                   {"lce-lrumap: 3 nodes up", "Partial results"},
		"bench --rounds 1 --csv": {"pass-tc", "\npass,"},
	} {
		p := start(t, nil, exec.Command(binary, strings.Fields(args)...))
		p.awaitLog(c.second)
		r := p.stop(syscall.SIGINT)
		if wantPartial(t, r, 130); !strings.Contains(r.stdout, c.first) {
			t.Errorf("%s: %v", args, r)
		}
	}
}

// stuckPipe returns a named pipe with a reader and a writer that do nothing. If it is full, a write blocks; if not, a read.
func stuckPipe(t *testing.T, full bool) string {
	path := filepath.Join(t.TempDir(), "pipe")
	must(t, syscall.Mkfifo(path, 0o600))
	fd, err := syscall.Open(path, syscall.O_RDWR|syscall.O_NONBLOCK|syscall.O_CLOEXEC, 0)
	must(t, err)
	t.Cleanup(func() { syscall.Close(fd) })
	for full && err == nil {
		_, err = syscall.Write(fd, make([]byte, os.Getpagesize()))
	}
	return path
}

// insist interrupts until the process ends.
func (p *process) insist() result {
	p.t.Helper()
	eventually(p.t, func() error {
		if p.cmd.Process.Signal(syscall.SIGINT) == nil {
			return fmt.Errorf("%s is still running", p.cmd)
		}
		return nil
	})
	return p.wait()
}

func TestASecondInterruptEndsABlockedCommand(t *testing.T) {
	t.Parallel()
	for line, full := range map[string]bool{
		"merge PIPE": false, "sim --topology PIPE": false, "run -c PIPE": false,
		"plan --topology single --contents 10 -o PIPE": true,
	} {
		t.Run(line, func(t *testing.T) {
			t.Parallel()
			pipe := stuckPipe(t, full)
			p := start(t, nil, exec.Command(binary, strings.Fields(strings.Replace(line, "PIPE", pipe, 1))...))
			p.await(func() error {
				files, _ := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", p.cmd.Process.Pid))
				for _, file := range files {
					if target, _ := os.Readlink(file); target == pipe {
						return nil
					}
				}
				return errors.New("it has not opened the pipe")
			})
			if r := p.insist(); r.code != 130 {
				t.Error(r)
			}
		})
	}
}

func TestASecondInterruptDetachesWithTheLogBlocked(t *testing.T) {
	t.Parallel()
	n := newNode(t)
	l := n.peer("up", overUDP(n.link()), 1).link
	n.route("/", "up")
	n.agent = start(t, n.ns, exec.Command("sh", append([]string{"-c", `exec "$@" 2>"$0"`, stuckPipe(t, true)}, n.command(n.config()).Args...)...))
	n.agent.await(func() error {
		_, err := os.Stat(filepath.Join(n.stateDir, "node"))
		return err
	})
	n.agent.insist()
	n.expectBare(l)
}

func TestASecondInterruptEndsABlockedTrace(t *testing.T) {
	t.Parallel()
	n, _, _ := router(t, overEther)
	p := start(t, n.ns, exec.Command(binary, "trace", "--state-dir", n.stateDir, "--write", stuckPipe(t, true)))
	p.await(func() error {
		if !n.isTracing() {
			return errors.New("it is not tracing")
		}
		return nil
	})
	if r := p.insist(); r.code != 130 || n.isTracing() {
		t.Errorf("the node is still tracing, or %v", r)
	}
}
