package loader

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"
)

// The layout of a state directory:
//
//	node/maps/NAME, node/programs/NAME   the node that serves
//	node/meta                            what it says of itself, and what a successor must know
//	next/                                a node being built; renamed to node
//	links/NETNS-IFINDEX-KIND             claims on interfaces
//	control/                             commands to the agent, which a killed one leaves behind
//
// Claims pass from node to node, so they stand apart: wherever a process dies,
// the next one finds all of them in one place.
const (
	nodeDir     = "node"
	nextDir     = "next"
	linksDir    = "links"
	controlDir  = "control"
	mapsDir     = "maps"
	programsDir = "programs"
	metaPin     = "meta"

	stateMode = 0o700
)

// dotEscape stands for a dot, as in .rodata, which bpffs refuses in a name.
const dotEscape = "%2e"

func (s *State) path(elem ...string) string {
	return filepath.Join(s.dir.Name(), filepath.Join(elem...))
}

func (s *State) claimPath(c claim) string { return s.path(linksDir, c.String()) }

// stage pins n beside the node that serves. Like the other steps of an
// attachment, it does nothing on a nil State.
func (s *State) stage(n *Node, m meta) error {
	if s == nil {
		return nil
	}
	if err := os.RemoveAll(s.path(nextDir)); err != nil {
		return err
	}
	return errors.Join(
		pinAll(s.path(nextDir, mapsDir), n.maps),
		pinAll(s.path(nextDir, programsDir), n.progs),
		s.writeMeta(nextDir, m),
	)
}

func pinAll[T interface{ Pin(string) error }](dir string, objects map[string]T) error {
	if err := os.MkdirAll(dir, stateMode); err != nil {
		return err
	}
	for name, object := range objects {
		if err := object.Pin(filepath.Join(dir, strings.ReplaceAll(name, ".", dotEscape))); err != nil {
			return fmt.Errorf("pin %s: %w", name, err)
		}
	}
	return nil
}

// commit makes the staged node the one that serves, in one step.
func (s *State) commit() error {
	if s == nil {
		return nil
	}
	next, node := s.path(nextDir), s.path(nodeDir)
	err := unix.Renameat2(unix.AT_FDCWD, next, unix.AT_FDCWD, node, unix.RENAME_EXCHANGE)
	if errors.Is(err, fs.ErrNotExist) {
		return os.Rename(next, node)
	} else if err != nil {
		return fmt.Errorf("replace %s: %w", node, err)
	}
	// There is no going back now, and the next stage or tidy retries this.
	_ = os.RemoveAll(next)
	return nil
}

// withdraw sets the node aside, in one step, for tidy to remove.
func (s *State) withdraw() error {
	if s == nil {
		return nil
	}
	if err := errors.Join(os.RemoveAll(s.path(nextDir)), os.RemoveAll(s.path(controlDir))); err != nil {
		return err
	}
	if err := os.Rename(s.path(nodeDir), s.path(nextDir)); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// tidy removes whatever does not belong to a node that serves.
func (s *State) tidy() error {
	if s == nil {
		return nil
	}
	_ = os.Remove(s.path(linksDir)) // stays if it holds claims
	return os.RemoveAll(s.path(nextDir))
}

// claims lists the claims that are there, and makes room for more.
func (s *State) claims() ([]claim, error) {
	if s == nil {
		return nil, nil
	}
	if err := os.MkdirAll(s.path(linksDir), stateMode); err != nil {
		return nil, err
	}
	entries, err := os.ReadDir(s.path(linksDir))
	var claims []claim
	for _, entry := range entries {
		if c, ok := parseClaim(entry.Name()); ok {
			claims = append(claims, c)
		}
	}
	return claims, err
}

// program opens a program of the node that serves.
func (s *State) program(name string) (*ebpf.Program, error) {
	return ebpf.LoadPinnedProgram(s.path(nodeDir, programsDir, name), nil)
}
