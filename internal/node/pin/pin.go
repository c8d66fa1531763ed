// Package pin keeps a node in a directory on bpffs, and hands its state to the next one.
package pin

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/node/datapath"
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
	mapsDir     = "maps"
	programsDir = "programs"
	metaPin     = "meta"

	stateMode = 0o700
)

// ControlDir holds the commands to the agent, in its state directory. It goes with the node.
const ControlDir = "control"

// dotEscape stands for a dot, as in .rodata, which bpffs refuses in a name.
const dotEscape = "%2e"

func (s *State) path(elem ...string) string {
	return filepath.Join(s.dir.Name(), filepath.Join(elem...))
}

// ClaimPath is where a claim is recorded.
func (s *State) ClaimPath(name string) string { return s.path(linksDir, name) }

// Stage pins a node beside the node that serves. Like the other steps of an
// attachment, it does nothing on a nil State.
func (s *State) Stage(maps datapath.Maps, programs map[string]*ebpf.Program, m Meta) error {
	if s == nil {
		return nil
	}
	if err := os.RemoveAll(s.path(nextDir)); err != nil {
		return err
	}
	return errors.Join(
		pinAll(s.path(nextDir, mapsDir), maps),
		pinAll(s.path(nextDir, programsDir), programs),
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

// Commit makes the staged node the one that serves, in one step.
func (s *State) Commit() error {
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

// Withdraw sets the node aside, in one step, for tidy to remove.
func (s *State) Withdraw() error {
	if s == nil {
		return nil
	}
	if err := errors.Join(os.RemoveAll(s.path(nextDir)), os.RemoveAll(s.path(ControlDir))); err != nil {
		return err
	}
	if err := os.Rename(s.path(nodeDir), s.path(nextDir)); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// Tidy removes whatever does not belong to a node that serves.
func (s *State) Tidy() error {
	if s == nil {
		return nil
	}
	_ = os.Remove(s.path(linksDir)) // stays if it holds claims
	return os.RemoveAll(s.path(nextDir))
}

// Program opens a program of the node that serves.
func (s *State) Program(name string) (*ebpf.Program, error) {
	return ebpf.LoadPinnedProgram(s.path(nodeDir, programsDir, name), nil)
}

// AddProgram pins one more for the node that serves, unless it has one of that name.
func (s *State) AddProgram(name string, program *ebpf.Program) error {
	path := s.path(nodeDir, programsDir, name)
	if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return program.Pin(path)
}

// ProgramsIn is where the node in a state directory has its programs.
func ProgramsIn(dir string) string { return filepath.Join(dir, nodeDir, programsDir) }

// Claims lists the names of those that are recorded in a state directory.
func Claims(dir string) (names []string) {
	entries, _ := os.ReadDir(filepath.Join(dir, linksDir)) // it is there only while it has any
	for _, entry := range entries {
		names = append(names, entry.Name())
	}
	return names
}

// MakeRoom readies the directory for claims.
func (s *State) MakeRoom() error {
	if s == nil {
		return nil
	}
	return os.MkdirAll(s.path(linksDir), stateMode)
}

// HoldsNode tells a node, or the remains of one, from a directory that is someone else's.
func HoldsNode(dir string) bool {
	return slices.ContainsFunc([]string{nodeDir, nextDir}, func(node string) bool {
		_, err := os.Stat(filepath.Join(dir, node, mapsDir, datapath.MapCounters))
		return !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, unix.ENOTDIR)
	})
}

// Maps opens those of the node that serves, under their present names. It forgets their paths:
// pinning one for the next node would otherwise move it away from this one.
func (s *State) Maps() (datapath.Maps, error) {
	entries, err := os.ReadDir(s.path(nodeDir, mapsDir))
	if err != nil {
		return nil, err
	}
	maps := datapath.Maps{}
	for _, entry := range entries {
		name := presentName(strings.ReplaceAll(entry.Name(), dotEscape, "."))
		if maps[name], err = openUnpinned(s.path(nodeDir, mapsDir, entry.Name())); err != nil {
			maps.Close()
			return nil, err
		}
	}
	return maps, nil
}

func openUnpinned(path string) (*ebpf.Map, error) {
	pinned, err := ebpf.LoadPinnedMap(path, nil)
	if err != nil {
		return nil, err
	}
	defer pinned.Close()
	fd, err := unix.FcntlInt(uintptr(pinned.FD()), unix.F_DUPFD_CLOEXEC, 1)
	if err != nil {
		return nil, err
	}
	return ebpf.NewMapFromFD(fd)
}
