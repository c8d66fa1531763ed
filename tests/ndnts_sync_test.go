//go:build slow

package tests

import (
	"fmt"
	"testing"
)

// Both members send Interests under one prefix. Those that its route would send
// back take the shorter prefix's route.
func TestNDNtsSyncsThroughARouter(t *testing.T) {
	t.Parallel()
	const rounds = 5
	n := newTransit(t, 4)
	n.route("/sync", "up")
	n.route("/sync", "down")
	n.route("/", "down")
	n.runAsRouter()
	join := func(l *link, name string, flags ...string) *process {
		member := startNDNts(t, l.far.Namespace, "sync.js", append([]string{l.nearIP.String(), name, fmt.Sprint(rounds)}, flags...)...)
		member.awaitOutput()
		return member
	}
	bob := join(n.up, "/bob")
	alice := join(n.down, "/alice", "first")
	for member, other := range map[*process]string{alice: "/bob", bob: "/alice"} {
		want := "listening\n"
		for number := range rounds {
			want += fmt.Sprintln(other, number+1)
		}
		member.await(func() error {
			if got := member.stdout.String(); got != want {
				return fmt.Errorf("%s heard\n%swant\n%s", member.cmd, got, want)
			}
			return nil
		})
	}
}
