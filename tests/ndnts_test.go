//go:build slow

package tests

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"github.com/utilcache/utilcache/internal/netlab"
	"github.com/utilcache/utilcache/internal/testenv"
)

// ndnts starts ndnts/peer.js at the far end of a link.
func ndnts(t *testing.T, l *link, role string, args ...string) *process {
	t.Helper()
	return startNDNts(t, l.far.Namespace, "peer.js", append([]string{role, l.nearIP.String()}, args...)...)
}

func startNDNts(t *testing.T, ns *netlab.Namespace, script string, args ...string) *process {
	t.Helper()
	if _, err := os.Stat("ndnts/node_modules"); err != nil {
		testenv.Missing(t, "needs NDNts, which `make test-slow` installs")
	}
	return start(t, ns, exec.Command(testenv.Tool(t, "node"), append([]string{"ndnts/" + script}, args...)...))
}

// awaitOutput waits for a peer to say that it is listening.
func (p *process) awaitOutput() {
	p.t.Helper()
	p.await(func() error {
		if p.stdout.String() == "" {
			return fmt.Errorf("%s is not listening", p.cmd)
		}
		return nil
	})
}

// reportedData returns the Data that peer.js served or verified, in order.
func reportedData(t *testing.T, stdout string) (packets [][]byte) {
	t.Helper()
	for line := range strings.Lines(stdout) {
		var report struct{ Wire []byte }
		must(t, json.Unmarshal([]byte(line), &report))
		if report.Wire != nil {
			packets = append(packets, report.Wire)
		}
	}
	return packets
}

func TestNDNtsFetchesThroughTheNode(t *testing.T) {
	t.Parallel()
	n := newNode(t)
	down, up := n.link(), n.link()
	n.face("down", down, down.udpURI(), 1)
	n.face("up", up, up.udpURI(), upCost)
	n.route("/video", "up")
	producer := ndnts(t, up, "produce", "/video", "1200")
	producer.awaitOutput()
	n.run()

	// Each fetch has a process of its own, so that NDNts remembers nothing.
	names := []string{"/video/a", "/video/b/54=%01/50=%00"}
	var fetches [2][][]byte
	for i := range fetches {
		r := ndnts(t, down, "consume", names...).wait()
		if r.code != 0 {
			t.Fatal(r)
		}
		fetches[i] = reportedData(t, r.stdout)
	}
	served := reportedData(t, producer.stop(syscall.SIGTERM).stdout)
	if len(served) != len(names) {
		t.Fatalf("the producer answered %d Interests, want %d", len(served), len(names))
	}
	for i, fetched := range fetches {
		if !bytes.Equal(bytes.Join(fetched, nil), bytes.Join(served, nil)) {
			t.Errorf("fetch %d got\n%x, but the producer sent\n%x", i+1, fetched, served)
		}
	}
	n.expectCount("down", "forwarded", 2)
	n.expectCount("down", "hit", 2)
}
