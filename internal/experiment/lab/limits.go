package lab

import (
	"fmt"

	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/experiment/scenario"
	"github.com/utilcache/utilcache/internal/experiment/topology"
)

// checkSweep refuses, before the first run, a sweep whose largest would not fit.
func checkSweep(sweep *scenario.Sweep) error {
	s, err := sweep.Largest()
	if err != nil {
		return err
	}
	s, _ = s.OnTrees()
	for _, policy := range sweep.Options.Policies {
		if _, err := configureWithin(s, policy); err != nil {
			return fmt.Errorf("%s: %w", policy, err)
		}
	}
	return nil
}

// configureWithin is configure for routers that must all run on this machine.
func configureWithin(s *scenario.Scenario, policy string) ([]*router, error) {
	if routers := len(s.Topology.WithRole(topology.Router)); routers > MaxRouters {
		return nil, fmt.Errorf("the topology has %d routers, and the lab takes at most %d", routers, MaxRouters)
	}
	routers, err := configure(s, policy)
	if err != nil {
		return nil, err
	}
	return routers, checkRoom(routers, s.Bytes())
}

// checkRoom refuses a network that the machine plainly cannot hold.
func checkRoom(routers []*router, scenarioBytes float64) error {
	const (
		routerBytes, slotBytes = 4 << 20, 1 << 10
		rowBytes, hashBytes    = 16, 80 // for each w̄
		routerFiles, faceFiles = 32, 3
	)
	var memory, files uint64
	for _, r := range routers {
		estimateBytes := uint64(rowBytes)
		if hashesEstimates(r.config.Cache.Policy) {
			estimateBytes += hashBytes
		}
		memory += routerBytes + slotBytes*uint64(*r.config.Cache.Capacity) + estimateBytes*uint64(r.config.Estimator.Entries)
		files += routerFiles + faceFiles*uint64(len(r.links))
	}
	if err := scenario.Fit("the nodes", float64(memory)+scenarioBytes, "use fewer contents or slots"); err != nil {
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
