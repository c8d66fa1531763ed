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

	"github.com/utilcache/utilcache/agent"
	"github.com/utilcache/utilcache/internal/measure/forwarder"
	"github.com/utilcache/utilcache/internal/netlab"
	"github.com/utilcache/utilcache/internal/testenv"
)

// heldLab is a lab that holds its network over UDP.
type heldLab struct {
	*process
	run labRun
}

// holdLab checks at the end of the test that Ctrl-C leaves nothing.
func holdLab(t *testing.T, topology string, flags ...string) heldLab {
	t.Helper()
	file := filepath.Join(t.TempDir(), "net.yaml")
	must(t, os.WriteFile(file, []byte(topology), 0o600))
	lab, checkClean := startLab(t, append([]string{"lab", "--topology", file, "--hold", "--transport", "udp", "--json",
		"--policy", "lce-lru", "--contents", "100", "--warmup", "0", "--requests", "300"}, flags...)...)
	lab.awaitLog("Holding")
	t.Cleanup(func() {
		if r := lab.stop(syscall.SIGINT); r.code != 0 {
			t.Error(r)
		}
		checkClean()
	})
	return heldLab{lab, decode[[]labRun](t, result{stdout: lab.stdout.String()})[0]}
}

// place returns a node's namespace, and the columns after it in its row of the lab's table.
func (l heldLab) place(id string) (*netlab.Namespace, []string) {
	l.t.Helper()
	for line := range strings.Lines(l.stderr.String()) {
		if row := strings.Fields(line); len(row) > 4 && row[0] == id {
			ns, err := netlab.Open(row[2])
			must(l.t, err)
			l.t.Cleanup(func() { must(l.t, ns.Close()) })
			return ns, row[3:]
		}
	}
	l.t.Fatalf("no node %s in\n%s", id, &l.stderr)
	return nil, nil
}

// host returns a consumer's or a producer's namespace, and its router's face URI.
func (l heldLab) host(id string) (*netlab.Namespace, string) {
	ns, row := l.place(id)
	return ns, row[1]
}

func (l heldLab) router(id string) (n *node, configFile string) {
	ns, row := l.place(id)
	return &node{t: l.t, binary: binary, ns: ns, stateDir: row[0]}, row[1]
}

const heldDiamond = `nodes: [{id: user, role: consumer}, {id: edge, cache: 2000}, {id: left}, {id: right}, {id: core}, {id: origin, role: producer}]
links:
  - {a: user, b: edge}
  - {a: edge, b: left}
  - {a: edge, b: right, weight: 2}
  - {a: left, b: core}
  - {a: right, b: core}
  - {a: origin, b: core}
`

func TestHeldLabFailsOverAndTakesCommands(t *testing.T) {
	t.Parallel()
	lab := holdLab(t, heldDiamond)
	edge, configFile := lab.router("edge")
	if total := edge.status().Total; lab.run.Transport != "udp" || lab.run.Lost != 0 || lab.run.Hits == 0 || total.Hits != uint64(lab.run.Hits) {
		t.Errorf("the lab reported %+v, and its router %+v", lab.run, total)
	}
	user, edgeURI := lab.host("user")
	origin, _ := lab.host("origin")
	// The consumer's port is the kernel's choice.
	satisfied := func(prefix string) int {
		t.Helper()
		r := start(t, user, exec.Command(binary, "pktgen", "consume", "--remote", edgeURI, "--prefix", prefix, "--any-content",
			"--sequential", "--count", "5", "--json")).wait()
		return decode[struct{ Satisfied int }](t, result{stdout: r.stdout}).Satisfied
	}
	if got := satisfied("/p0/mine"); got != 0 {
		t.Errorf("with no producer, %d Interests were answered", got)
	}
	if got := satisfied("/p0"); got == 0 {
		t.Error("the store has lost the run's Data")
	}

	start(t, origin, exec.Command(binary, "pktgen", "produce", "--local", "udp4://10.0.5.1:6363", "--size", "8000"))
	expect := func(prefix string) {
		t.Helper()
		eventually(t, func() error {
			if got := satisfied(prefix); got != 5 {
				return fmt.Errorf("%d of 5 Interests for %s were answered", got, prefix)
			}
			return nil
		})
	}
	expect("/p0/mine")
	before := edge.status().Total.Hits
	if expect("/p0/mine"); edge.status().Total.Hits-before != 5 {
		t.Error("Data of 8,000 bytes was not stored")
	}

	routes := func() []agent.RouteStatus { return decode[[]agent.RouteStatus](t, edge.ask("route", "list", "--json")) }
	want := []agent.RouteStatus{
		{Prefix: "/p0", Face: "to-left", Strategy: agent.BestRoute, State: "active"},
		{Prefix: "/p0", Face: "to-right", Cost: 1, Strategy: agent.BestRoute, State: "standby"},
	}
	if got := routes(); !slices.Equal(got, want) {
		t.Errorf("got routes %+v, want %+v", got, want)
	}
	link, err := edge.ns.Netlink().LinkByName("link1")
	must(t, err)
	must(t, edge.ns.Netlink().LinkSetDown(link))
	expect("/p0/by-right")

	change := func(args ...string) {
		t.Helper()
		if r := edge.ask(args...); r.code != 0 {
			t.Fatal(r)
		}
	}
	if change("face", "remove", "to-right"); satisfied("/p0/no-way") != 0 {
		t.Error("Interests were answered with both sides of the diamond gone")
	}
	text, err := os.ReadFile(configFile)
	must(t, err)
	must(t, os.WriteFile(configFile, []byte(strings.Replace(string(text), "name: edge", "name: edited", 1)), 0o600))
	change("reload")
	if expect("/p0/reloaded"); decode[agent.Status](t, edge.ask("status", "--json")).Name != "edited" {
		t.Error("reload did not read the file")
	}
	change("stop")
}

const heldLine = `nodes: [{id: user, role: consumer}, {id: other, role: consumer}, {id: edge, cache: 8192}, {id: core}, {id: origin, role: producer}]
links: [{a: user, b: edge}, {a: other, b: edge}, {a: edge, b: core}, {a: core, b: origin}]
`

// The second fetch is another host's, with a forwarder of its own on port 6363.
func TestNDNDAcrossAHeldLab(t *testing.T) {
	testenv.NDND(t)
	lab, object := holdLab(t, heldLine), newObject(objectSize)
	origin, _ := lab.host("origin")
	must(t, startNDND(t, origin, forwarder.NDNDOptions{}).Publish(t.Context(), "/p0/file", object))
	hosts := []string{"user", "other"}
	edge, _ := lab.router("edge")
	for _, name := range []string{"link0", "link1"} { // as in exerciseNDND
		link, err := edge.ns.Netlink().LinkByName(name)
		must(t, err)
		must(t, (&netlab.Interface{Namespace: edge.ns, Name: name, Index: link.Attrs().Index}).Shape(2*gentleRate))
	}
	edge.fetchTwice(object, func() []byte {
		ns, router := lab.host(hosts[0])
		hosts = hosts[1:]
		client := startNDND(t, ns, forwarder.NDNDOptions{})
		must(t, client.Route(bounded(t), "/", router))
		out, err := client.Fetch(bounded(t), "/p0/file")
		must(t, err)
		return out.Stdout
	})
}
