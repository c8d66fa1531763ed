package attach

import (
	"fmt"
	"log/slog"
	"slices"

	"github.com/utilcache/utilcache/internal/node/pin"
)

// Detach takes the node in dir off its interfaces and removes its state,
// whichever build made it and however its agent ended. It reports whether there
// was anything to remove. While an agent runs, the error matches pin.ErrLocked.
func Detach(dir string) (found bool, err error) {
	if !pin.HoldsNode(dir) && !slices.ContainsFunc(pin.Claims(dir), func(name string) bool { _, ok := parseClaim(name); return ok }) {
		return false, nil
	}
	s, err := pin.Lock(dir)
	if err != nil {
		return true, err
	}
	defer s.Close()
	a := &Attachment{opts: Options{State: s}, socket: -1, claims: claimSet{}}
	defer a.Close()
	if err := a.open(); err != nil {
		return true, err
	}
	claims := claimsIn(s)
	for _, c := range claims {
		if err := a.checkNamespaceOf(c, claims); err != nil {
			return true, err
		}
		a.claims[c] = nil
	}
	s.Discard()
	return true, a.Detach()
}

// checkNamespaceOf looks at a claim that only its own namespace can undo.
// A link or a marker beside it tells whether its interface still exists.
func (a *Attachment) checkNamespaceOf(c claim, all []claim) error {
	if c.hasLink() || c.kind == livenessKind || c.netns == a.netns || !slices.ContainsFunc(all, func(other claim) bool {
		return other.netns == c.netns && (other.ifindex == c.ifindex || c.kind == queueKind) && isLive(a.opts.State, other)
	}) {
		return nil
	}
	if c.kind == queueKind {
		slog.Warn("a veth pair of the node's stays in another network namespace", "ifindex", c.ifindex, "remedy", "there, run: ip link del "+queuePrefix+"…a")
		return nil
	}
	if c.kind != groupKind {
		return fmt.Errorf("the node has a TC filter on interface %d of another network namespace; run this there, with nsenter --net", c.ifindex)
	}
	slog.Warn("an interface of another network namespace stays in NDN's multicast group", "ifindex", c.ifindex,
		"remedy", "there, run: ip maddr del 01:00:5e:00:17:aa dev NAME")
	return nil
}
