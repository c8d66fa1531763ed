package tests

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/cilium/ebpf"
)

func (n *node) trace(flags ...string) *process {
	n.t.Helper()
	p := start(n.t, n.ns, exec.Command(n.binary, append([]string{"trace", "--state-dir", n.stateDir}, flags...)...))
	p.awaitLog("tracing")
	return p
}

// isTracing reads the runtime setting, since an idle ring shows from nowhere else.
func (n *node) isTracing() bool {
	settings, err := ebpf.LoadPinnedMap(filepath.Join(n.stateDir, "node/maps/runtime_settings"), nil)
	must(n.t, err)
	defer settings.Close()
	var lease uint64
	must(n.t, settings.Lookup(uint32(1), &lease))
	return lease != 0
}

func expectPrivate(t *testing.T, capture string) {
	t.Helper()
	info, err := os.Stat(capture)
	must(t, err)
	if info.Mode() != 0o600 {
		t.Errorf("the capture has the mode %v", info.Mode())
	}
}

func TestTraceShowsDecisionsAndEndsWithItsTracer(t *testing.T) {
	t.Parallel()
	n, consumer, producer := router(t, overEther)
	capture := filepath.Join(t.TempDir(), "trace.pcap")
	tracer := n.trace("--json", "--count", "3", "--write", capture)
	if r := n.ask("trace"); r.code != 1 || !strings.Contains(r.stderr, "already being traced") {
		t.Error(r)
	}
	d := consumer.fetch(producer, hostileName, 100, upCost)
	consumer.hit(hostileName, d)
	r := tracer.wait()
	for _, want := range [][4]string{{"down", "interest", "forwarded", "forward"}, {"up", "data", "delivered", "forward"}, {"down", "interest", "hit", "reply"}} {
		if !strings.Contains(r.stdout, fmt.Sprintf(`"face":%q,"type":%q,"name":%q,"reason":%q,"verdict":%q`, want[0], want[1], hostileURI, want[2], want[3])) {
			t.Errorf("no %v in %v", want, r)
		}
	}
	if priced := fmt.Sprintf(`"ulc":%d,`, upCost); strings.Count(r.stdout, priced) != 2 || strings.Count(r.stdout, `"effective":true`) != 2 {
		t.Errorf("the Data and the hit lack their costs: %v", r)
	}
	expectPrivate(t, capture)
	frames, err := os.ReadFile(capture)
	must(t, err)
	if !bytes.Contains(frames, producer.frame(d)) || n.isTracing() {
		t.Errorf("tracing is %v after a capture of %x", n.isTracing(), frames)
	}
	if r := utilcache(t, "replay", capture); r.code != 0 {
		t.Error(r)
	}

	killed := n.trace()
	if !n.isTracing() {
		t.Error("the setting is off while tracing")
	}
	killed.stop(syscall.SIGKILL)
	eventually(t, func() error {
		if consumer.hit(hostileName, d); n.isTracing() {
			return errors.New("tracing outlasts a killed tracer")
		}
		return nil
	})
	if r := n.ask("trace", "--duration", "20ms"); r.code != 0 || strings.Count(r.stdout, "\n") > 1 {
		t.Errorf("want none of the killed tracer's events: %v", r)
	}
}

func TestWatchShowsRatesAndTiming(t *testing.T) {
	n, consumer, producer := router(t, overEther)
	if r := n.ask("status"); !strings.Contains(r.stdout, "no content has a cost estimate") {
		t.Error(r)
	}
	d := consumer.fetch(producer, "/p/a", 100, upCost)
	watch := start(t, n.ns, exec.Command(binary, "status", "--watch", "--timing", "--json", "--interval", "100ms", "--state-dir", n.stateDir))
	watch.await(func() error {
		consumer.hit("/p/a", d)
		for line := range strings.Lines(watch.stdout.String()) {
			r := decode[struct {
				Hits     float64 `json:"hits"`
				HitRatio float64 `json:"hit_ratio"`
				Timing   struct {
					Ns float64 `json:"ns_per_packet"`
				} `json:"timing"`
			}](t, result{stdout: line})
			if r.Hits > 0 && r.HitRatio == 1 && r.Timing.Ns > 0 {
				return nil
			}
		}
		return fmt.Errorf("no timed hits in %s", &watch.stdout)
	})
	if r := watch.stop(syscall.SIGINT); r.code != 0 {
		t.Error(r)
	}
}

func TestTraceNamesTheSenderOnAnOpenFace(t *testing.T) {
	t.Parallel()
	n, l, c := frontCache(t, 6)
	name := "/p/" + strings.Repeat("long", 30)
	d := c.fetchFromHost(name, 100)
	tracer := n.trace("--count", "1")
	c.hit(name, d)
	r := tracer.wait()
	if !strings.Contains(r.stdout, fmt.Sprintf("[%s]:", l.farIP)) || !strings.Contains(strings.Join(strings.Fields(r.stdout), ""), name) {
		t.Errorf("want the sender %s and the whole name: %v", l.farIP, r)
	}
	watch := n.ask("status", "--watch", "--timing", "--count", "1", "--interval", "10ms")
	for line := range strings.SplitSeq(r.stdout+r.stderr+n.ask("status").stdout+watch.stdout, "\n") {
		if len([]rune(line)) > 80 {
			t.Errorf("too wide: %s", line)
		}
	}
}

func TestTraceNamesTheSenderOfAReassembledPacket(t *testing.T) {
	t.Parallel()
	n, consumer, producer := router(t, overUDP)
	consumer.forward(producer, interest("/p/a"))
	tracer := n.trace("/p/a", "--json", "--count", "1")
	producer.send(data("/p/a", 4000))
	if got := decode[struct{ From string }](t, tracer.wait()); "udp4://"+got.From != producer.uri {
		t.Errorf("got %q, want %s", got.From, producer.uri)
	}
}
