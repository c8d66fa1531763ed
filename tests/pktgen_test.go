package tests

import (
	"encoding/csv"
	"errors"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/vishvananda/netlink"

	"github.com/utilcache/utilcache/internal/netlab"
	"github.com/utilcache/utilcache/internal/testenv"
	"github.com/utilcache/utilcache/pktgen"
)

// cable joins two namespaces by a veth of two queues. The ends have the addresses 1 and 2 in net.
func cable(t *testing.T, one, two *netlab.Namespace, name, net string) {
	t.Helper()
	peer, err := os.Open(two.Path())
	must(t, err)
	defer peer.Close()
	veth := netlink.NewVeth(netlink.NewLinkAttrs())
	veth.Name, veth.NumRxQueues, veth.NumTxQueues = name, 2, 2
	veth.PeerName, veth.PeerNamespace = name, netlink.NsFd(peer.Fd())
	must(t, one.Netlink().LinkAdd(veth))
	for i, ns := range []*netlab.Namespace{one, two} {
		nl := ns.Netlink()
		end, err := nl.LinkByName(name)
		must(t, err)
		addr, err := netlink.ParseAddr(net + "12"[i:i+1] + "/24")
		must(t, err)
		must(t, errors.Join(nl.LinkSetHardwareAddr(end, []byte{2, 0, 0, 0, 0, byte(i + 1)}), nl.AddrAdd(end, addr), nl.LinkSetUp(end)))
	}
	eventually(t, func() error {
		for _, ns := range []*netlab.Namespace{one, two} {
			if end, err := ns.Netlink().LinkByName(name); err != nil || end.Attrs().OperState != netlink.OperUp {
				return errors.Join(errors.New("the link is not up"), err)
			}
		}
		return nil
	})
}

func startIn(t *testing.T, ns *netlab.Namespace, args string) *process {
	t.Helper()
	return start(t, ns, exec.Command(binary, strings.Fields(args)...))
}

func startProducer(t *testing.T, ns *netlab.Namespace, flags string) *process {
	t.Helper()
	p := startIn(t, ns, "pktgen produce --json -d 5m "+flags)
	p.awaitLog("producing")
	return p
}

func TestPktgenOverAFXDP(t *testing.T) {
	t.Parallel()
	const udp = " --local 192.0.2.1:7000 --remote 192.0.2.2"
	for name, c := range map[string]struct{ produce, consume string }{
		"multicast":      {"-i eth0 --xdp --queues 2 --size 8000", "-i eth0 --xdp --window 8"},
		"ethernet":       {"-i eth0", "-i eth0 --xdp --remote ether://[02:00:00:00:00:02]"},
		"udp":            {"-i eth0 --xdp --queues 2 --local 192.0.2.2", "-i eth0 --xdp --queues 2" + udp},
		"by one queue":   {"-i eth0 --xdp --local 192.0.2.2", "-i eth0 --xdp --queues 2" + udp},
		"to a socket":    {"--local 192.0.2.2", "-i eth0 --xdp --queues 2" + udp},
		"from sockets":   {"-i eth0 --xdp --local 192.0.2.2 --size 3001", "--queues 2 --window 8" + udp},
		"with segmented": {"-i eth0 --xdp --local 192.0.2.2", "--gso" + udp},
	} {
		t.Run(name, func(t *testing.T) {
			near, far := testenv.Namespace(t), testenv.Namespace(t)
			cable(t, near, far, "eth0", "192.0.2.")
			producer := startProducer(t, far, c.produce)
			const count = 20001 // several times round every ring
			got := decode[pktgen.ConsumerStats](t, startIn(t, near, "pktgen consume --json -n 20001 --token 6 --timeout 20s "+c.consume).wait())
			served := decode[pktgen.ProducerStats](t, producer.stop(syscall.SIGINT))
			if got.Satisfied != count || served.Served != count || got.Unexpected != 0 {
				t.Errorf("consumer %+v, producer %+v", got, served)
			}
		})
	}
}

// A veth refuses a native program when its frames may exceed a page.
func TestPktgenFallsBackToGenericXDP(t *testing.T) {
	t.Parallel()
	near, far := testenv.Namespace(t), testenv.Namespace(t)
	_, _, err := netlab.Veth(netlab.End{Namespace: near, Name: "eth0"}, netlab.End{Namespace: far, Name: "eth0"}, 9000)
	must(t, err)
	startProducer(t, far, "-i eth0 --xdp --size 8000")
	r := startIn(t, near, "pktgen consume --json -i eth0 --xdp -n 2000 --window 8 --timeout 20s").wait()
	if got := decode[pktgen.ConsumerStats](t, r); got.Satisfied != 2000 || !strings.Contains(r.stderr, "mode=generic") {
		t.Error(r)
	}
}

func TestPktgenXDPProgramKeepsToItself(t *testing.T) {
	t.Parallel()
	near, far := testenv.Namespace(t), testenv.Namespace(t)
	cable(t, near, far, "eth0", "192.0.2.")
	first := startProducer(t, far, "-i eth0 --xdp --local 192.0.2.2:7000 --size 1")
	if log := first.stderr.String(); !strings.Contains(log, "mode=copy") {
		t.Errorf("a veth has copy mode, but the log says: %s", log)
	}
	for flags, want := range map[string]string{"-i eth0 --xdp": "already has an XDP program", "-i eth0 --xdp --queues 3": "3 queues of 2"} {
		if r := startIn(t, far, "pktgen produce -d 1s "+flags).wait(); r.code != 1 || !strings.Contains(r.stderr, want) {
			t.Errorf("%s: %v", flags, r)
		}
	}
	startProducer(t, far, "--local 192.0.2.2:7001 --size 2")
	startProducer(t, far, "-i eth0 --size 3")
	for flags, size := range map[string]uint64{"--remote 192.0.2.2:7000": 1, "--remote 192.0.2.2:7001": 2, "-i eth0": 3} {
		if got := decode[pktgen.ConsumerStats](t, startIn(t, near, "pktgen consume --json -n 1 --timeout 20s "+flags).wait()); got.Bytes != size {
			t.Errorf("%s reached the wrong producer: %+v", flags, got)
		}
	}
	first.stop(syscall.SIGKILL)
	eventually(t, func() error {
		end, err := far.Netlink().LinkByName("eth0")
		if err == nil && end.Attrs().Xdp.Attached {
			err = errors.New("the program outlived its process")
		}
		return err
	})
}

func TestPktgenSaysWhatItFellShortOf(t *testing.T) {
	t.Parallel()
	near, far := testenv.Namespace(t), testenv.Namespace(t)
	cable(t, near, far, "eth0", "192.0.2.")
	producer := startProducer(t, far, "-i eth0")
	const consume = "pktgen consume -i eth0 --timeout 20s --prefix /p/32=size-77 "
	const tooFast = consume + "--rate 5e8 --window 1 -d 100ms"
	notMet := regexp.MustCompile(`rate not met: asked for 500000000 a second, sent \d+\n`)
	if r := startIn(t, near, tooFast).wait(); r.code != 0 || !notMet.MatchString(r.stdout) {
		t.Error(r)
	}
	r := startIn(t, near, tooFast+" --csv").wait()
	rows := csvRows(t, r)
	if len(rows) != 1 || rows[0]["rate_met"] != "false" || rows[0]["sent"] != rows[0]["data"] || !notMet.MatchString(r.stderr) {
		t.Error(r)
	}
	r = startIn(t, near, consume+"--rate 1 -n 1 --csv").wait()
	if row := csvRows(t, r)[0]; row["rate_met"] != "true" || row["content_bytes"] != "77" || strings.Contains(r.stderr, "not met") {
		t.Error(r)
	}

	consumer := startIn(t, near, consume+"--rate 100 -d 1m")
	consumer.awaitLog("consuming")
	end, err := near.Netlink().LinkByName("eth0")
	must(t, err)
	must(t, near.Netlink().LinkDel(end))
	for figure, r := range map[string]result{"satisfied": consumer.wait(), `"served"`: producer.wait()} {
		if r.code != 1 || !strings.Contains(r.stdout, figure) {
			t.Errorf("with the link gone: %v", r)
		}
	}
}

// csvRows returns each row of a command's output by its titles.
func csvRows(t *testing.T, r result) (rows []map[string]string) {
	t.Helper()
	lines, err := csv.NewReader(strings.NewReader(r.stdout)).ReadAll()
	if r.code != 0 || err != nil || len(lines) < 2 {
		t.Fatal(err, r)
	}
	for _, line := range lines[1:] {
		row := map[string]string{}
		for i, title := range lines[0] {
			row[title] = line[i]
		}
		rows = append(rows, row)
	}
	return rows
}
