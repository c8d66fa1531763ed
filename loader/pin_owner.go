package loader

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"
)

// CheckNamespace fails if the node in s serves in another network namespace
// than the calling thread's, so that taking over would end it. A node whose
// interfaces are gone belongs to nobody.
func (s *State) CheckNamespace() error {
	here, err := currentNetns()
	if err != nil {
		return err
	}
	// The kernel removes the interfaces of a deleted namespace in the background.
	const attempts, pause = 10, 50 * time.Millisecond
	for range attempts {
		if elsewhere, err := s.servesOutside(here); err != nil || !elsewhere {
			return err
		}
		time.Sleep(pause)
	}
	return fmt.Errorf("the node in %s serves in another network namespace; choose another state directory with --state-dir, "+
		"or run this there with nsenter --net, or remove that node with `utilcache detach`", s.dir.Name())
}

// servesOutside goes by the claims, which every build can read.
func (s *State) servesOutside(netns uint64) (bool, error) {
	entries, err := os.ReadDir(s.path(linksDir))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return false, err
	}
	for _, entry := range entries {
		if c, ok := parseClaim(entry.Name()); ok && c.netns != netns && (c.hasLink() || c.kind == witnessKind) {
			if live, err := s.isLive(c); err != nil || live {
				return live, err
			}
		}
	}
	return false, nil
}
