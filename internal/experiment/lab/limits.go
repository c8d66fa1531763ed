package lab

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"

	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/base/hostmem"
	"github.com/utilcache/utilcache/internal/base/sets"
	"github.com/utilcache/utilcache/internal/experiment/scenario"
	"github.com/utilcache/utilcache/ndn"
)

// checkVariant refuses, before the first run, a variant whose largest would not fit.
func checkVariant(ctx context.Context, v *scenario.Variant, kept float64, o Options) error {
	if _, err := maxData(v.First); err != nil {
		return err
	}
	for _, policy := range v.Options.Policies {
		l := divide(v.Largest(), policy, o)
		l.shares[sender].Bytes += kept
		err := l.onEach(ctx, func(i int, m machine) error { return m.check(ctx, l.shares[i]) })
		if errors.Is(err, os.ErrPermission) { // only this machine's can be
			return fmt.Errorf("%w; with --vm it runs in a guest, as any user", err)
		} else if err != nil {
			return fmt.Errorf("%s: %w", policy, err)
		}
	}
	return nil
}

// footprint is the kernel's memory for a policy's nodes.
func footprint(s *scenario.Scenario, policy string, held bool) scenario.Footprint {
	estimateBytes := 16.0
	if inLRUMap(policy) {
		estimateBytes += 80
	}
	f := scenario.Footprint{Router: 4 << 20, Slot: 1 << 10, Cache: estimateBytes * float64(estimateRoom(s, policy))}
	switch budget := s.Budget(); {
	case budget.Bytes == 0:
		f.Slot += float64(budget.Largest - 1)
	case inLRUMap(policy):
		f.Cache += float64(s.Topology.Nodes[s.Topology.Caches()[0]].Cache * budget.Largest)
	default:
		f.Cache, f.Slot = f.Cache+float64(budget.Bytes), f.Slot+sets.Block/2
	}
	if held && s.CacheSize > 0 && !inLRUMap(policy) { // its store is copied into a new one
		f.Cache += float64(s.Budget().Bytes)
	} else if held {
		f.Slot += ndn.MaxPacketSize
	}
	return f
}

// checkRoom refuses a share that this machine plainly cannot hold.
func checkRoom(share *Share) error {
	if len(share.Nodes) > maxRouters {
		return fmt.Errorf("one machine would have %d routers, and the lab takes at most %d on each; --hosts spreads them", len(share.Nodes), maxRouters)
	}
	return cmp.Or(hostmem.Fit("the nodes", share.Bytes, "use fewer contents or slots"), allowFiles(share))
}

// allowFiles raises the limit on open files to what a share needs, or says that it cannot.
func allowFiles(share *Share) error {
	const (
		routerFiles = 66 // its maps, programs, sockets and namespace, and the lock on its pins
		faceFiles   = 3  // two hooks and a map
		heldFiles   = 3  // a router's channel for commands, or a host's namespace
		// For the consumers, the producers, a trace, and what routers have open only while they start.
		otherFiles = 48
	)
	open, err := os.ReadDir("/proc/self/fd")
	var limit unix.Rlimit
	if err = cmp.Or(err, unix.Getrlimit(unix.RLIMIT_NOFILE, &limit)); err != nil {
		return fmt.Errorf("read the machine's limits: %w", err)
	}
	files, neighbours := uint64(len(open))+otherFiles, share.Topology.Neighbours()
	for _, node := range share.Nodes {
		files += routerFiles + faceFiles*uint64(len(neighbours[node]))
	}
	if share.Inspect {
		files += heldFiles*uint64(len(share.Topology.Nodes)) + routerFiles*uint64(min(len(share.Nodes), workers)) // a reload has two nodes
	}
	if files > limit.Cur && unix.Setrlimit(unix.RLIMIT_NOFILE, &unix.Rlimit{Cur: files, Max: max(files, limit.Max)}) != nil {
		return fmt.Errorf("the nodes need up to %d open files, and the limit is %d, which this process may not raise; raise it with ulimit -n, or use fewer routers", files, limit.Max)
	}
	return nil
}
