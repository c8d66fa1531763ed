package tests

import (
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/vishvananda/netlink"

	"github.com/utilcache/utilcache/internal/netlab"
	"github.com/utilcache/utilcache/internal/testenv"
)

// node is a namespace in which `utilcache run` serves. Give it links, faces and
// routes, then call run.
type node struct {
	t         *testing.T
	ns        *netlab.Namespace
	binary    string // that runs and reads it
	stateDir  string
	id, links int
	settings  map[string]string
	faces     []string
	routes    []string
	agent     *process
}

// metricsAddr is inside each node's own namespace.
const metricsAddr = "127.0.0.1:9363"

var lastNode atomic.Int32

// newNode takes settings in the form "section.key: value". By default the node
// stores all that it may, up to more than a test sends, and asks for XDP.
func newNode(t *testing.T, settings ...string) *node {
	t.Helper()
	n := &node{
		t: t, binary: binary, ns: testenv.Namespace(t), stateDir: filepath.Join(testenv.BPFFS(t), "node"),
		id: int(lastNode.Add(1) % 16), settings: map[string]string{},
	}
	for _, setting := range append([]string{"cache.policy: lce-lrumap", "cache.capacity: 4096", "datapath.xdp: native"}, settings...) {
		key, value, _ := strings.Cut(setting, ": ")
		n.settings[key] = value
	}
	return n
}

// upCost is the cost of the faces that lead to producers.
const upCost = 100

// router runs a node between face "down" and face "up", which has the route to /p.
func router(t *testing.T, over transport, settings ...string) (n *node, consumer, producer *peer) {
	t.Helper()
	n = newNode(t, settings...)
	consumer, producer = n.peer("down", over(n.link()), 1), n.peer("up", over(n.link()), upCost)
	n.route("/p", "up")
	n.run()
	return n, consumer, producer
}

// face adds a face; without a remote, one to the Ethernet multicast group.
func (n *node) face(name string, l *link, remote string, cost uint32) {
	if remote != "" {
		remote = fmt.Sprintf(", remote: %q", remote)
	}
	n.faces = append(n.faces, fmt.Sprintf("  - {name: %s, interface: %s, cost: %d%s}", name, l.near.Name, cost, remote))
}

// peer adds a face to p, and returns p.
func (n *node) peer(name string, p *peer, cost uint32) *peer {
	n.face(name, p.link, p.uri, cost)
	// Before Linux 6.3 the agent cannot ask what a veth's peer takes, and would leave all to TC.
	if _, err := netlink.GenlFamilyGet("netdev"); p.gro && err != nil {
		n.faceOption("xdp_reach: redirect")
	}
	return p
}

func (n *node) route(prefix, face string) {
	n.routes = append(n.routes, fmt.Sprintf("  - {prefix: %s, face: %s}", prefix, face))
}

func (n *node) config() string {
	lines, current := []string{"name: test", "metrics: " + metricsAddr}, ""
	for _, path := range slices.Sorted(maps.Keys(n.settings)) {
		section, key, _ := strings.Cut(path, ".")
		if section != current {
			lines, current = append(lines, section+":"), section
		}
		lines = append(lines, "  "+key+": "+n.settings[path])
	}
	return strings.Join(slices.Concat(lines, []string{"faces:"}, n.faces, []string{"routes:"}, n.routes), "\n") + "\n"
}

// command returns `utilcache run` with a config that any user may read.
func (n *node) command(config string, flags ...string) *exec.Cmd {
	n.t.Helper()
	dir := n.t.TempDir()
	must(n.t, os.Chmod(dir, 0o755))
	must(n.t, os.Chmod(filepath.Dir(dir), 0o755))
	path := filepath.Join(dir, "node.yaml")
	must(n.t, os.WriteFile(path, []byte(config), 0o644))
	return exec.Command(n.binary, append([]string{"run", "-c", path, "--state-dir", n.stateDir}, flags...)...)
}

// run starts the agent and waits until the node serves.
func (n *node) run(flags ...string) {
	n.t.Helper()
	n.runConfig(n.config(), flags...)
}

func (n *node) runConfig(config string, flags ...string) {
	n.t.Helper()
	agent := start(n.t, n.ns, n.command(config, flags...))
	n.agent = agent
	n.t.Cleanup(func() {
		if n.t.Failed() {
			n.t.Logf("config:\n%s\nlog:\n%s\nstatus: %v", config, &agent.stderr, n.ask("status"))
		}
	})
	agent.await(func() error {
		// Metrics tell this agent from the state that an earlier one left.
		if _, err := n.scrape(); err != nil {
			return err
		}
		for _, f := range n.status().Faces {
			if !f.Up {
				return fmt.Errorf("face %s is down", f.Name)
			}
		}
		return nil
	})
}

// ask runs a command that addresses the node.
func (n *node) ask(args ...string) result {
	n.t.Helper()
	return start(n.t, n.ns, exec.Command(n.binary, append(args, "--state-dir", n.stateDir)...)).wait()
}
