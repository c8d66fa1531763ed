package netlab

import (
	"fmt"
	"os"

	"golang.org/x/sys/unix"
)

// BPFFS is a BPF file system that is mounted nowhere. Like a Namespace, it ends
// with the process, and releases whatever was pinned in it.
type BPFFS struct{ fd int }

// NewBPFFS makes an empty one.
func NewBPFFS() (*BPFFS, error) {
	config, err := unix.Fsopen("bpf", unix.FSOPEN_CLOEXEC)
	if err != nil {
		return nil, fmt.Errorf("open a BPF file system: %w", err)
	}
	defer unix.Close(config)
	if err := unix.FsconfigCreate(config); err != nil {
		return nil, fmt.Errorf("create a BPF file system: %w", err)
	}
	fd, err := unix.Fsmount(config, unix.FSMOUNT_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("mount a BPF file system: %w", err)
	}
	return &BPFFS{fd}, nil
}

// Path returns its root, which other processes can use too until Close.
func (b *BPFFS) Path() string { return descriptorPath(b.fd) }

// Close lets go of it.
func (b *BPFFS) Close() error { return unix.Close(b.fd) }

func descriptorPath(fd int) string { return fmt.Sprintf("/proc/%d/fd/%d", os.Getpid(), fd) }
