// Package thread takes a goroutine's thread to another network namespace or CPU, and back.
package thread

import (
	"errors"
	"fmt"
	"runtime"

	"github.com/vishvananda/netns"
)

// Namespace opens the calling thread's namespace.
func Namespace() (netns.NsHandle, error) { return netns.GetFromPath("/proc/thread-self/ns/net") }

// InNamespace calls f inside a namespace.
func InNamespace(ns netns.NsHandle, f func() error) error {
	return KeepNamespace(func() error {
		if err := moveTo(ns); err != nil {
			return fmt.Errorf("enter network namespace: %w", err)
		}
		return f()
	})
}

// KeepNamespace calls f, which may change its thread's namespace, and changes back.
func KeepNamespace(f func() error) (err error) {
	runtime.LockOSThread()
	home, err := Namespace()
	if err != nil {
		runtime.UnlockOSThread()
		return fmt.Errorf("open current network namespace: %w", err)
	}
	defer home.Close()
	defer func() {
		if backErr := moveTo(home); backErr != nil {
			// The thread stays locked, so no other goroutine inherits it.
			err = errors.Join(err, fmt.Errorf("leave network namespace: %w", backErr))
			return
		}
		runtime.UnlockOSThread()
	}()
	return f()
}

// moveTo moves the thread only if it must: even a move to where it already is takes privilege.
func moveTo(ns netns.NsHandle) error {
	if here, err := Namespace(); err == nil {
		defer here.Close()
		if here.Equal(ns) {
			return nil
		}
	}
	return netns.Set(ns)
}
