//go:build slow

package tests

import (
	"strings"
	"testing"
)

func TestNDNtsSignedInterestsThroughARouter(t *testing.T) {
	t.Parallel()
	const key = "the operator's key"
	n := newTransit(t, 4)
	producer := startNDNts(t, n.up.far.Namespace, "command.js", "obey", n.up.nearIP.String(), key)
	n.runAsRouter()
	producer.awaitOutput()
	expect := func(want, key string, commands ...string) {
		t.Helper()
		args := append([]string{"send", n.down.nearIP.String(), key}, commands...)
		if r := startNDNts(t, n.down.far.Namespace, "command.js", args...).wait(); r.code != 0 || r.stdout != want {
			t.Fatalf("%v\nwant %q", r, want)
		}
	}
	long := strings.Repeat("x", 1000)
	expect("done open\ndone close\ndone "+long+"\n", key, "open", "close", long)
	// The router holds an answer to this command, but for another signature.
	expect("refused\n", "a stranger's key", "open")
	if hits := n.status().Total.Hits; hits != 0 {
		t.Errorf("%d commands were answered from the store", hits)
	}
}
