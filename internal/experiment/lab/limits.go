package lab

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"

	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/experiment/scenario"
)

// checkSweep refuses, before the first run, a sweep whose largest would not fit.
func checkSweep(ctx context.Context, sweep *scenario.Sweep, o Options) error {
	s := sweep.Largest()
	for _, policy := range sweep.Options.Policies {
		l, err := lay(s, policy, o)
		if err == nil {
			err = l.onEach(ctx, func(i int, m machine) error { return m.check(ctx, l.shares[i]) })
		}
		if errors.Is(err, os.ErrPermission) {
			return err
		} else if err != nil {
			return fmt.Errorf("%s: %w", policy, err)
		}
	}
	return nil
}

// checkRoom refuses a share that this machine plainly cannot hold.
func checkRoom(share *Share) error {
	if len(share.Routers) > MaxRouters {
		return fmt.Errorf("one machine would have %d routers, and the lab takes at most %d on each; --hosts spreads them", len(share.Routers), MaxRouters)
	}
	const (
		routerBytes, slotBytes = 4 << 20, 1 << 10
		rowBytes, hashBytes    = 16, 80 // for each w̄
	)
	var memory uint64
	for _, r := range share.Routers {
		estimateBytes := uint64(rowBytes)
		if inLRUMap(r.Config.Cache.Policy) {
			estimateBytes += hashBytes
		}
		memory += routerBytes + slotBytes*uint64(*r.Config.Cache.Capacity) + estimateBytes*uint64(r.Config.Estimator.Entries)
	}
	if err := scenario.Fit("the nodes", float64(memory)+share.ScenarioBytes, "use fewer contents or slots"); err != nil {
		return err
	}
	return allowFiles(share)
}

// allowFiles raises the limit on open files to what a share needs, or says that it cannot.
func allowFiles(share *Share) error {
	const (
		routerFiles = 66 // its maps, programs, sockets and namespace, and the lock on its pins
		faceFiles   = 3  // two hooks and a map
		// For the consumers, the producers, a trace, and what routers have open only while they start.
		otherFiles = 48
	)
	open, err := os.ReadDir("/proc/self/fd")
	var limit unix.Rlimit
	if err = cmp.Or(err, unix.Getrlimit(unix.RLIMIT_NOFILE, &limit)); err != nil {
		return fmt.Errorf("read the machine's limits: %w", err)
	}
	files := uint64(len(open)) + otherFiles
	for _, r := range share.Routers {
		files += routerFiles + faceFiles*uint64(len(r.Links))
	}
	if files > limit.Cur && unix.Setrlimit(unix.RLIMIT_NOFILE, &unix.Rlimit{Cur: files, Max: max(files, limit.Max)}) != nil {
		return fmt.Errorf("the nodes need up to %d open files, and the limit is %d, which this process may not raise; raise it with ulimit -n, or use fewer routers", files, limit.Max)
	}
	return nil
}
