package tests

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/utilcache/utilcache/internal/testenv"
)

// withHosts makes the node's commands see a hosts file of the test's own, and
// returns its path. Their only name server is their namespace's loopback, where none listens.
func (n *node) withHosts() (hosts string) {
	n.t.Helper()
	dir := n.t.TempDir()
	script := fmt.Sprintf("#!/bin/sh\nexec %s --mount sh -ec 'mount --bind %s /etc; exec \"$0\" \"$@\"' %s \"$@\"\n",
		testenv.Tool(n.t, "unshare"), dir, binary)
	n.binary = filepath.Join(dir, "utilcache")
	must(n.t, os.WriteFile(n.binary, []byte(script), 0o755))
	must(n.t, os.WriteFile(filepath.Join(dir, "resolv.conf"), []byte("nameserver 127.0.0.1\n"), 0o644))
	return filepath.Join(dir, "hosts")
}

func TestFacesByHostName(t *testing.T) {
	t.Parallel()
	n := newNode(t)
	hosts := n.withHosts()
	consumer, producer := overUDP(n.linkOverIP(6)), overUDP(n.link())
	n.face("down", consumer.link, "udp://consumer.test", 1)
	n.face("up", producer.link, "udp4://producer.test:6363", upCost)
	n.route("/p", "up")
	know := func(producer string) {
		must(t, os.WriteFile(hosts, fmt.Appendf(nil, "%s consumer.test\n%s producer.test\n", consumer.link.farIP, producer), 0o644))
	}
	refused := func(want string) {
		t.Helper()
		if r := start(t, n.ns, n.command(n.config())).wait(); r.code != 1 || !strings.Contains(r.stderr, ".remote: ") || !strings.Contains(r.stderr, want) {
			t.Fatalf("want a refusal with %q, got %v", want, r)
		}
		n.expectBare(consumer.link, producer.link)
	}

	if r := start(t, n.ns, n.command(n.config(), "--check")).wait(); r.code != 0 || !strings.Contains(r.stdout, "producer.test") {
		t.Errorf("--check should need no resolver: %v", r)
	}
	refused("cannot resolve consumer.test")
	know("127.0.1.1")
	refused("loopback")

	know(producer.link.farIP.String())
	n.run()
	consumer.fetch(producer, "/p/a", 100, upCost)
	n.reload(n.config())
	consumer.fetch(producer, "/p/b", 100, upCost)
}
