//go:build slow

package tests

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/utilcache/utilcache/internal/netlab"
	"github.com/utilcache/utilcache/internal/testenv"
)

const twoHosts = "a ansible_host=192.0.2.10\nb ansible_host=192.0.2.11\n"

func TestLabOverTwoHostsGainsAsOnOne(t *testing.T) {
	t.Parallel()
	b := newTestbed(t, "a", "b")
	args := strings.Fields("--topology tree:depth=2 --policy lce-lru,utility,u-lrumap --link-costs 10,100,1000 --contents 5000 --cache-ratio 10% --warmup 20000 --requests 90000 --json")
	local := decode[[]labRun](t, utilcache(t, append([]string{"lab"}, args...)...))
	r := b.lab("a ansible_host=192.0.2.10\nb ansible_host=192.0.2.11 ansible_user=ada ansible_become_password='"+sudoPassword+"'\n", args...).wait()
	spread := decode[[]labRun](t, r)
	if len(spread) != 3 || !regexp.MustCompile(`(?s)MTU of 1500, so its links get 1450.*on 2 hosts, with [1-9]\d* of`).MatchString(r.stderr) {
		t.Fatal(r)
	}
	for i, run := range spread {
		t.Logf("%s: gain %.4f on two hosts, %.4f on one", run.Policy, run.Gain, local[i].Gain)
		if run.Lost != 0 || run.Gain < 0.1 || math.Abs(run.Gain/local[i].Gain-1) > 0.02 {
			t.Errorf("got %+v, and on one machine %+v", run, local[i])
		}
	}
	b.checkClean("a", "b")
}

// One request at a time leaves nothing to chance under LRU, so every count must be the same.
// The desk is a host too, and the hosts meet over a narrow IPv6 link that SSH does not use.
func TestLabOverHostsSendsTheSameRequests(t *testing.T) {
	t.Parallel()
	b := newTestbed(t, "a")
	_, _, err := netlab.Veth(
		netlab.End{Namespace: b.desk, Name: "data", Addrs: []netip.Prefix{netip.MustParsePrefix("2001:db8::1/64")}},
		netlab.End{Namespace: b.hosts["a"].ns, Name: "data", Addrs: []netip.Prefix{netip.MustParsePrefix("2001:db8::2/64")}}, 1287)
	must(t, err)
	trace := "content,size,cost\n" + strings.Repeat("x,100,5\ny,2500,70\nx,100,5\nz,900,1\nw,1200,9\ny,2500,70\n", 50)
	writeFiles(t, b.dir, map[string]string{"it's a trace.csv": trace})
	args := append(strings.Fields("--topology grid:2x2 --consumers r[01] --producers r3 --policy lce-lru --link-costs 3,40 --cache-size 7KB --segment-size 2000 --warmup 30 --every 100 --runs 2 --window 1 --json --detail"),
		"--trace", filepath.Join(b.dir, "it's a trace.csv"))
	local := utilcache(t, append([]string{"lab"}, args...)...)
	r := b.lab("a ansible_host=192.0.2.10 utilcache_vxlan_address=2001:db8::2 utilcache_vxlan_port=8472\nTrue ansible_connection=local ansible_remote_tmp="+b.dir+"/tmp utilcache_vxlan_port=8472\nspare ansible_host=192.0.2.99\n",
		append(args, "--", "--limit", "!spare")...).wait()
	if got, want := timeless(t, r), timeless(t, local); !reflect.DeepEqual(got, want) || !strings.Contains(r.stderr, "MTU of 1287, so its links get 1217") {
		t.Errorf("got %v\nand on one machine %v", r, local)
	}
}

func TestLabNamesTheHostsThatItCannotUse(t *testing.T) {
	t.Parallel()
	b := newTestbed(t, "a", "b")
	wantFailure(t, b.lab(twoHosts+"closed ansible_host=192.0.2.11 ansible_port=23\nabsent ansible_host=192.0.2.99\n").wait(),
		"host closed: unreachable.*refused", "host absent: unreachable")
	r := b.lab("a ansible_host=192.0.2.10\nb ansible_host=192.0.2.11 ansible_user=ada\n").wait()
	if wantFailure(t, r, "host b: .*password"); strings.Contains(r.stderr, "host a") {
		t.Errorf("a is blamed too: %v", r)
	}
	wantFailure(t, b.lab("").wait(), "has no hosts")
	wantFailure(t, b.lab("[broken\n").wait(), "my hosts.ini")
	b.checkClean("a", "b")
}

func TestLabChecksThePathsFirst(t *testing.T) {
	t.Parallel()
	b := newTestbed(t, "a", "b")
	// Neither host's own interface shows these faults, and no ICMP tells of them.
	for rule, want := range map[string]string{"ip length > 211": "has an MTU of 211, and the lab's frames need 242", "": "carries no VXLAN"} {
		b.dropVXLAN("a", rule)
		r := b.lab(twoHosts).wait()
		if wantFailure(t, r, "from host b to host a, at UDP 192.0.2.10:4789, "+want); strings.Contains(r.stderr, "nodes up") {
			t.Errorf("a network was built: %v", r)
		}
	}
	// The longest name and the least MTU go together.
	b.dropVXLAN("a", "ip length > 242")
	writeFiles(t, b.dir, map[string]string{"trace.txt": strings.Repeat(strings.Repeat("n", 32)+"\n", 2)})
	r := b.lab(twoHosts, "--topology", "single", "--policy", "lce-lru", "--segments", "300", "--cache-ratio", "200%", "--trace", filepath.Join(b.dir, "trace.txt"), "--json").wait()
	if run := decode[[]labRun](t, r)[0]; run.Lost != 0 || run.LinkCost == 0 || run.Gain < 0.4 {
		t.Error(r)
	}
	b.checkClean("a", "b")
}

func TestLabEndsWithTheNameOfAHostThatDies(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		victim string
		kill   func(*testbed) error
	}{
		"killed":    {"a", func(b *testbed) error { return syscall.Kill(b.labProcess("a"), syscall.SIGKILL) }},
		"unplugged": {"b", func(b *testbed) error { return b.desk.Netlink().LinkSetDown(b.hosts["b"].port) }},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			b := newTestbed(t, "a", "b")
			lab := b.lab(twoHosts, "--topology", "path:nodes=2", "--requests", "1e9", "--window", "1")
			lab.awaitLog("nodes up")
			if b.labProcess(c.victim) == 0 {
				t.Fatal("the host runs no lab")
			}
			must(t, c.kill(b))
			wantFailure(t, lab.wait(), "utilcache: host "+c.victim+" is lost")
			// The host that was unplugged gives up a minute later.
			b.checkClean(slices.DeleteFunc([]string{"a", "b"}, func(host string) bool { return name == "unplugged" && host == c.victim })...)
		})
	}
}

func TestLabNamesAPathThatFailsLate(t *testing.T) {
	t.Parallel()
	b := newTestbed(t, "a", "b")
	lab := b.lab(twoHosts, "--topology", "single", "--requests", "1e9", "--window", "1")
	lab.awaitLog("nodes up")
	lab.await(func() error {
		port, err := b.desk.Netlink().LinkByName("to-b")
		if must(t, err); port.Attrs().Statistics.RxPackets < 50_000 {
			return errors.New("few requests have passed")
		}
		return nil
	})
	b.dropVXLAN("b", "")
	wantFailure(t, lab.wait(), "losing packets", "from host a to host b.*carries no VXLAN")
	b.checkClean("a", "b")
}

func TestLabLeavesTheHostsCleanWhenStopped(t *testing.T) {
	t.Parallel()
	b := newTestbed(t, "a", "b")
	lab := b.lab(twoHosts, "--topology", "single", "--policy", "lce-lru", "--warmup", "0", "--requests", "500", "--hold", "--transport", "udp")
	lab.awaitLog("Holding")
	if !regexp.MustCompile(`(?m)^b +\S+ +router +/proc/.*\.yaml`).MatchString(lab.stderr.String()) {
		t.Errorf("the router is not on b: %s", &lab.stderr)
	}
	if r := lab.stop(syscall.SIGINT); r.code != 0 {
		t.Error(r)
	}
	b.checkClean("a", "b")

	for _, stop := range []struct {
		after  string
		signal syscall.Signal
		code   int
	}{{"copying", syscall.SIGINT, 130}, {"nodes up", syscall.SIGINT, 130}, {"nodes up", syscall.SIGKILL, -1}} {
		lab := b.lab(twoHosts, "--topology", "single", "--requests", "1e9", "--window", "1")
		lab.awaitLog(stop.after)
		session := regexp.MustCompile(`(/\S+)/playbook.yaml`).FindStringSubmatch(fmt.Sprint(processesIn(t, b.desk)))
		if r := lab.stop(stop.signal); r.code != stop.code || strings.Contains(r.stderr, "utilcache:") {
			t.Errorf("%+v: %v", stop, r)
		}
		b.checkClean("a", "b")
		if _, err := os.Stat(session[1]); err == nil {
			t.Errorf("%+v: %s is left", stop, session[1])
		}
	}
}

func TestLabRefusesHostsWithFlagsThatCannotHold(t *testing.T) {
	t.Parallel()
	testenv.Tool(t, "ansible-playbook")
	for args, want := range map[string]string{
		"--hosts absent.ini":           "absent.ini: no such file",
		"--hosts= ":                    "needs an inventory",
		"--hosts h --xdp native":       "no native XDP",
		"--hosts h --slurm":            "give one",
		"--hosts h -- -K":              "--become-password-file",
		"--hosts h -- --check":         "would not start",
		"--hosts /dev/null -- --bogus": "unrecognized arguments: --bogus",
		"--hosts h stray":              "stray",
		"--topology single -- --up":    "--up",
	} {
		wantFailure(t, utilcache(t, append([]string{"lab"}, strings.Fields(args)...)...), want)
	}
}

func TestLabOverHostsFollowsEvents(t *testing.T) {
	t.Parallel()
	b := newTestbed(t, "a", "b")
	flags, want := simulateDiamond(t, b.dir)
	if got := decode[[]changingRun](t, b.lab(twoHosts, append(flags, "--window", "1")...).wait()); !reflect.DeepEqual(got, want) {
		t.Errorf("lab gives %+v, and sim %+v", got, want)
	}
}
