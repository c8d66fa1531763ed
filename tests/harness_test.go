package tests

import (
	"bytes"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/utilcache/utilcache/internal/netlab"
	"github.com/utilcache/utilcache/internal/testenv"
)

// pastHold is longer than a router holds back a first retransmission, at any tick rate.
const pastHold = 40 * time.Millisecond

// patience bounds every wait. Only a failing test spends it.
const patience = 60 * time.Second

// binary is the path of utilcache. Any user may run it.
var binary string

func TestMain(m *testing.M) {
	dir, err := os.MkdirTemp("", "utilcache-tests")
	if err == nil {
		defer func() { _ = os.RemoveAll(dir) }() // a leftover is no failure
		binary = filepath.Join(dir, "utilcache")
		// These tests mostly wait, so by default more run at once than a small machine has cores.
		err = errors.Join(flag.Set("test.parallel", "8"), provideBinary())
	}
	if err != nil {
		panic(err)
	}
	m.Run()
}

// provideBinary copies $UTILCACHE, which spares root a build, or else builds.
func provideBinary() error {
	cmd := exec.Command("go", "build", "-o", binary, "../cmd/utilcache")
	if built := os.Getenv("UTILCACHE"); built != "" {
		cmd = exec.Command("cp", built, binary)
	}
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w\n%s", cmd, err, out)
	}
	if err := os.Chmod(binary, 0o755); err != nil {
		return err
	}
	return os.Chmod(filepath.Dir(binary), 0o755)
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// eventually calls check until it returns nil, or fails with its last error.
func eventually(t *testing.T, check func() error) {
	t.Helper()
	deadline := time.Now().Add(patience)
	for pause := time.Millisecond; ; pause = min(2*pause, 100*time.Millisecond) {
		err := check()
		if err == nil {
			return
		}
		if time.Now().After(deadline) {
			t.Fatal(err)
		}
		time.Sleep(pause)
	}
}

// result is how a command ended. code is -1 if a signal killed it.
type result struct {
	stdout, stderr string
	code           int
}

func (r result) String() string {
	return fmt.Sprintf("exit code %d\nstdout: %s\nstderr: %s", r.code, r.stdout, r.stderr)
}

// utilcache runs the binary to its end.
func utilcache(t *testing.T, args ...string) result {
	t.Helper()
	return start(t, nil, exec.Command(binary, args...)).wait()
}

// decode returns the JSON that a successful command printed.
func decode[T any](t *testing.T, r result) (value T) {
	t.Helper()
	if r.code != 0 {
		t.Fatal(r)
	}
	if err := json.Unmarshal([]byte(r.stdout), &value); err != nil {
		t.Fatalf("%v\n%v", err, r)
	}
	return value
}

func wantFailure(t *testing.T, r result, patterns ...string) {
	t.Helper()
	for _, pattern := range patterns {
		if r.code <= 0 || r.stdout != "" || !regexp.MustCompile(pattern).MatchString(r.stderr) {
			t.Errorf("want a failure with %q, got %v", pattern, r)
		}
	}
}

// process is a command that runs no longer than its test.
type process struct {
	t              *testing.T
	cmd            *exec.Cmd
	stdout, stderr transcript
	done           chan struct{}
}

// start starts cmd in ns, or beside the test if ns is nil.
func start(t *testing.T, ns *netlab.Namespace, cmd *exec.Cmd) *process {
	t.Helper()
	p := &process{t: t, cmd: cmd, done: make(chan struct{})}
	cmd.Stdout, cmd.Stderr, cmd.WaitDelay = &p.stdout, &p.stderr, patience
	if ns == nil {
		must(t, cmd.Start())
	} else {
		must(t, ns.Start(cmd))
	}
	go func() {
		_ = cmd.Wait() // ProcessState says how it ended
		close(p.done)
	}()
	t.Cleanup(func() {
		_ = cmd.Process.Kill() // it may have ended already
		<-p.done
	})
	return p
}

// isolated makes a command the first process of a machine of its own, whose other processes end with it.
func isolated(t *testing.T, script string, args ...string) *exec.Cmd {
	t.Helper()
	return exec.Command(testenv.Tool(t, "unshare"), append([]string{"--pid", "--fork", "--kill-child", "--mount-proc", "--uts", "sh", "-ec", script, "sh"}, args...)...)
}

func (p *process) wait() result {
	p.t.Helper()
	select {
	case <-p.done:
	case <-time.After(2 * patience):
		p.t.Fatalf("%s is still running\n%s", p.cmd, &p.stderr)
	}
	return result{p.stdout.String(), p.stderr.String(), p.cmd.ProcessState.ExitCode()}
}

// stop sends a signal and waits for the end.
func (p *process) stop(signal syscall.Signal) result {
	p.t.Helper()
	must(p.t, p.cmd.Process.Signal(signal))
	return p.wait()
}

// await is eventually, but gives up at once if the process ends.
func (p *process) await(check func() error) {
	p.t.Helper()
	eventually(p.t, func() error {
		p.t.Helper()
		select {
		case <-p.done:
			p.t.Fatalf("%s ended early: %v", p.cmd, p.wait())
		default:
		}
		return check()
	})
}

func (p *process) awaitLog(text string) {
	p.t.Helper()
	p.await(func() error {
		if !strings.Contains(p.stderr.String(), text) {
			return fmt.Errorf("no %s in %s", text, &p.stderr)
		}
		return nil
	})
}

// transcript is output that can be read while it is being written.
type transcript struct {
	mu  sync.Mutex
	buf bytes.Buffer
}

func (w *transcript) Write(b []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.buf.Write(b)
}

func (w *transcript) String() string {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.buf.String()
}
