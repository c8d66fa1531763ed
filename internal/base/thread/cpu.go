package thread

import (
	"errors"
	"fmt"
	"runtime"
	"unsafe"

	"golang.org/x/sys/unix"
)

// CPU returns the one that the caller is on.
func CPU() int {
	var cpu uint32
	_, _, _ = unix.RawSyscall(unix.SYS_GETCPU, uintptr(unsafe.Pointer(&cpu)), 0, 0) // only a bad pointer fails
	return int(cpu)
}

// OnCPU calls f on one CPU.
func OnCPU(cpu int, f func() error) error {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	var before, one unix.CPUSet
	if cpu >= 0 {
		one.Set(cpu)
	}
	if err := errors.Join(unix.SchedGetaffinity(0, &before), unix.SchedSetaffinity(0, &one)); err != nil {
		return fmt.Errorf("CPU %d is not one that this process may use: %w", cpu, err)
	}
	defer func() { _ = unix.SchedSetaffinity(0, &before) }() // it was valid a moment ago
	return f()
}
