package lab

import (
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
		routerFiles, faceFiles = 32, 3
	)
	var memory, files uint64
	for _, r := range share.Routers {
		estimateBytes := uint64(rowBytes)
		if inLRUMap(r.Config.Cache.Policy) {
			estimateBytes += hashBytes
		}
		memory += routerBytes + slotBytes*uint64(*r.Config.Cache.Capacity) + estimateBytes*uint64(r.Config.Estimator.Entries)
		files += routerFiles + faceFiles*uint64(len(r.Links))
	}
	if err := scenario.Fit("the nodes", float64(memory)+share.ScenarioBytes, "use fewer contents or slots"); err != nil {
		return err
	}
	var open unix.Rlimit
	if err := unix.Getrlimit(unix.RLIMIT_NOFILE, &open); err != nil {
		return fmt.Errorf("read the machine's limits: %w", err)
	}
	if files > open.Cur {
		return fmt.Errorf("the nodes need about %d open files, and the limit is %d; raise it with ulimit -n", files, open.Cur)
	}
	return nil
}
