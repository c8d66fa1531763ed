package loader

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

// Detach takes the node in dir off its interfaces and removes its state,
// whichever build made it and however its agent ended. It reports whether there
// was anything to remove. While an agent runs, the error matches ErrLocked.
func Detach(dir string) (found bool, err error) {
	if err := CheckPrivileges(); err != nil {
		return false, err
	}
	if !holdsNode(dir) {
		return false, nil
	}
	s, err := LockState(dir)
	if err != nil {
		return true, err
	}
	defer s.Close()
	a := &Attachment{opts: AttachOptions{State: s}, socket: -1, claims: claimSet{}}
	defer a.Close()
	if err := a.open(); err != nil {
		return true, err
	}
	claims, err := s.claims()
	if err != nil {
		return true, err
	}
	for _, c := range claims {
		if err := a.checkReach(c, claims); err != nil {
			return true, err
		}
		a.claims[c] = nil
	}
	s.created = true // so that Close removes it, unless it holds something of another's
	return true, a.Detach()
}

// holdsNode tells a node, or the remains of one, from a directory that is someone else's.
func holdsNode(dir string) bool {
	for _, node := range []string{nodeDir, nextDir} {
		if _, err := os.Stat(dir + "/" + node + "/" + mapsDir + "/" + bpfMapPendingBuckets); !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, unix.ENOTDIR) {
			return true
		}
	}
	entries, _ := os.ReadDir(dir + "/" + linksDir)
	return slices.ContainsFunc(entries, func(e fs.DirEntry) bool { _, ok := parseClaim(e.Name()); return ok })
}

// checkReach looks at a claim that only its own namespace can undo. The witness
// or the XDP link beside it tells whether its interface still exists.
func (a *Attachment) checkReach(c claim, all []claim) error {
	if c.hasLink() || c.kind == witnessKind || c.netns == a.netns || !slices.ContainsFunc(all, func(other claim) bool {
		if other.netns != c.netns || other.ifindex != c.ifindex || other.kind != witnessKind && !strings.HasPrefix(other.kind, xdpProgram) {
			return false
		}
		live, _ := a.opts.State.isLive(other)
		return live
	}) {
		return nil
	}
	if c.kind != groupKind {
		return fmt.Errorf("the node has a TC filter on interface %d of another network namespace; run this there, with nsenter --net", c.ifindex)
	}
	slog.Warn("an interface of another network namespace stays in NDN's multicast group", "ifindex", c.ifindex,
		"remedy", "there, run: ip maddr del 01:00:5e:00:17:aa dev NAME")
	return nil
}
