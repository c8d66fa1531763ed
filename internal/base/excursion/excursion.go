// Package excursion takes a goroutine's thread to another network namespace, and back.
package excursion

import (
	"errors"
	"fmt"
	"runtime"

	"github.com/vishvananda/netns"
)

// Here opens the calling thread's namespace.
func Here() (netns.NsHandle, error) { return netns.GetFromPath("/proc/thread-self/ns/net") }

// To calls f inside a namespace.
func To(ns netns.NsHandle, f func() error) error {
	return Do(func() error {
		if err := moveTo(ns); err != nil {
			return fmt.Errorf("enter network namespace: %w", err)
		}
		return f()
	})
}

// Do calls f, which may change its thread's namespace, and changes back.
func Do(f func() error) (err error) {
	runtime.LockOSThread()
	home, err := Here()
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
	if here, err := Here(); err == nil {
		defer here.Close()
		if here.Equal(ns) {
			return nil
		}
	}
	return netns.Set(ns)
}
