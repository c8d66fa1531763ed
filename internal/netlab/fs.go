package netlab

import (
	"fmt"
	"os"

	"golang.org/x/sys/unix"
)

// FS is a file system that is mounted nowhere. Like a Namespace, it ends with
// the process, and releases whatever was pinned or written in it.
type FS struct{ fd int }

// NewBPFFS makes an empty one for BPF objects.
func NewBPFFS() (*FS, error) { return newFS("bpf") }

// NewTmpFS makes an empty one for files, in memory.
func NewTmpFS() (*FS, error) { return newFS("tmpfs") }

func newFS(kind string) (*FS, error) {
	config, err := unix.Fsopen(kind, unix.FSOPEN_CLOEXEC)
	if err != nil {
		return nil, fmt.Errorf("open a %s file system: %w", kind, err)
	}
	defer unix.Close(config)
	if err := unix.FsconfigCreate(config); err != nil {
		return nil, fmt.Errorf("create a %s file system: %w", kind, err)
	}
	fd, err := unix.Fsmount(config, unix.FSMOUNT_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("mount a %s file system: %w", kind, err)
	}
	return &FS{fd}, nil
}

// Path returns its root, which other processes can use too until Close.
func (f *FS) Path() string { return descriptorPath(f.fd) }

// Close lets go of it.
func (f *FS) Close() error { return unix.Close(f.fd) }

func descriptorPath(fd int) string { return fmt.Sprintf("/proc/%d/fd/%d", os.Getpid(), fd) }
