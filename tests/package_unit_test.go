package tests

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/testenv"
)

const serviceUser = 65534 // stands in for the package's own

func unitSetting(t *testing.T, key string) (words []string) {
	t.Helper()
	unit, err := os.ReadFile(filepath.Join(testenv.ModuleRoot(t), "packaging/utilcache.service"))
	must(t, err)
	for line := range strings.Lines(string(unit)) {
		if value, ok := strings.CutPrefix(line, key+"="); ok {
			words = append(words, strings.Fields(value)...)
		}
	}
	if len(words) == 0 {
		t.Fatalf("the unit does not set %s", key)
	}
	return words
}

// service runs a node's agent as the unit does: not as root, and with a bind
// mount for its way into a bpffs that only root may enter.
type service struct {
	*node
	bound, file string
}

func newService(t *testing.T, n *node) service {
	t.Helper()
	dir := t.TempDir()
	s := service{n, filepath.Join(dir, "state"), filepath.Join(dir, "node.yaml")}
	must(t, os.Chmod(filepath.Dir(dir), 0o755))
	must(t, os.Chmod(filepath.Dir(n.stateDir), 0o700))
	must(t, os.Mkdir(n.stateDir, 0o700))
	must(t, os.Chown(n.stateDir, serviceUser, serviceUser))
	must(t, os.Mkdir(s.bound, 0o700))
	must(t, unix.Mount(n.stateDir, s.bound, "", unix.MS_BIND, ""))
	t.Cleanup(func() { must(t, unix.Unmount(s.bound, unix.MNT_DETACH)) })
	s.save()
	return s
}

func (s service) save() { must(s.t, os.WriteFile(s.file, []byte(s.config()), 0o644)) }

func (s service) start(capabilities []string) *process {
	s.t.Helper()
	set := "-all," + strings.ToLower(strings.ReplaceAll(strings.Join(capabilities, ","), "CAP_", "+"))
	args := []string{
		fmt.Sprint("--reuid=", serviceUser), fmt.Sprint("--regid=", serviceUser), "--clear-groups", "--no-new-privs",
		"--pdeathsig=keep", "--bounding-set=" + set, "--inh-caps=" + set, "--ambient-caps=" + set,
	}
	_, bound, _ := strings.Cut(unitSetting(s.t, "BindPaths")[0], ":")
	here := strings.NewReplacer("/usr/bin/utilcache", binary, "/etc/utilcache/node.yaml", s.file, bound, s.bound)
	for _, word := range unitSetting(s.t, "ExecStart") {
		args = append(args, here.Replace(word))
	}
	return start(s.t, s.ns, exec.Command(testenv.Tool(s.t, "setpriv"), args...))
}

// awaitFaces waits until the agent serves metrics, and so many faces are up.
func (s service) awaitFaces(agent *process, want int) {
	s.t.Helper()
	agent.await(func() error {
		if _, err := s.scrape(); err != nil {
			return err
		}
		up := 0
		for _, f := range s.status().Faces {
			if f.Up {
				up++
			}
		}
		if up != want {
			return fmt.Errorf("%d faces are up, want %d\n%s", up, want, &agent.stderr)
		}
		return nil
	})
}

func TestUnitCapabilitiesSuffice(t *testing.T) {
	t.Parallel()
	capabilities := unitSetting(t, "AmbientCapabilities")
	if bounds := unitSetting(t, "CapabilityBoundingSet"); !slices.Equal(bounds, capabilities) {
		t.Errorf("the unit grants %v, but is bounded by %v", capabilities, bounds)
	}
	// clsact is what Linux 6.1 uses, and takes other calls than the default.
	for name, settings := range map[string][]string{"default": nil, "clsact": {"datapath.tc: clsact"}} {
		t.Run(name, func(t *testing.T) {
			n := newNode(t, settings...)
			down, up, late := n.link(), n.link(), n.link()
			consumer, producer := n.peer("down", overEther(down), 1), n.peer("up", overUDP(up), upCost)
			n.route("/p", "up")
			s := newService(t, n)
			agent := s.start(capabilities)
			s.awaitFaces(agent, 2)
			d := consumer.fetch(producer, "/p/a", 1000, upCost)
			consumer.hit("/p/a", d)

			newcomer := n.peer("late", overUDP(late), 1)
			s.save()
			must(t, agent.cmd.Process.Signal(syscall.SIGHUP))
			s.awaitFaces(agent, 3)
			newcomer.hit("/p/a", d)

			agent.stop(syscall.SIGKILL)
			consumer.hit("/p/a", d)
			agent = s.start(capabilities)
			s.awaitFaces(agent, 3)
			consumer.hit("/p/a", d)

			if r := agent.stop(syscall.SIGTERM); r.code != 0 {
				t.Fatal(r)
			}
			for _, l := range []*link{down, up, late} {
				n.expectBare(l)
			}
		})
	}
}

func TestUnitCapabilitiesAreAllNeeded(t *testing.T) {
	t.Parallel()
	capabilities := unitSetting(t, "AmbientCapabilities")
	for i, without := range capabilities {
		t.Run(without, func(t *testing.T) {
			n := newNode(t)
			l := n.link()
			n.peer("up", overUDP(l), 1)
			r := newService(t, n).start(slices.Delete(slices.Clone(capabilities), i, i+1)).wait()
			if r.code != 1 || !strings.Contains(r.stderr, without) {
				t.Errorf("want a failure that names it, got %v", r)
			}
			n.expectBare(l)
		})
	}
}
