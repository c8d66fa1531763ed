// Package traffic opens the faces that the generators use, and sums up a consumer's run.
package traffic

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/ndn"
	"github.com/utilcache/utilcache/pktgen"
)

// Face is a generator's end of a link, on sockets or with XDP on AF_XDP.
type Face struct {
	pktgen.XDPConfig
	XDP, GSO bool
	CPUs     []int // one a queue; with XDP, empty for the first that are allowed
}

// IsUDP is false for Ethernet.
func (f Face) IsUDP() bool { return f.Local.IsValid() || f.Remote.UDP.IsValid() }

// Ports are an open face: a port for each queue, and the CPUs to run them on.
type Ports struct {
	All  []pktgen.Port
	CPUs []int
	Mode string // "sockets", or AF_XDP's
}

// Open opens the face's ports.
func (f Face) Open() (Ports, error) {
	p := Ports{CPUs: f.CPUs, Mode: "sockets"}
	if f.XDP {
		all, mode, err := pktgen.OpenXDP(f.XDPConfig)
		if err != nil {
			return Ports{}, err
		}
		if p.All, p.Mode = all, "AF_XDP "+string(mode); len(p.CPUs) == 0 {
			p.CPUs = firstCPUs(f.Queues)
		}
		slog.Info("using AF_XDP", "mode", mode, "queues", f.Queues, "cpus", p.CPUs)
		return p, nil
	}
	for i := range f.Queues {
		port, err := f.openSocket(i)
		if err != nil {
			p.Close()
			return Ports{}, err
		}
		p.All = append(p.All, port)
	}
	return p, nil
}

func (f Face) openSocket(flow int) (pktgen.Port, error) {
	switch local, err := pktgen.FlowEnd(f.Local, flow); {
	case err != nil:
		return nil, err
	case f.GSO:
		return pktgen.OpenUDPSegmented(local, f.Remote.UDP)
	case f.IsUDP():
		return pktgen.OpenUDP(local, f.Remote.UDP)
	case f.Remote.MAC == [6]byte{}:
		return pktgen.OpenEthernet(f.Interface, nil)
	}
	return pktgen.OpenEthernet(f.Interface, f.Remote.MAC[:])
}

// Close closes every port.
func (p Ports) Close() {
	for _, port := range p.All {
		_ = port.Close() // the run's result stands
	}
}

// firstCPUs returns n CPUs that the process may use, or none if there are too few.
func firstCPUs(n int) (cpus []int) {
	var allowed unix.CPUSet
	if unix.SchedGetaffinity(0, &allowed) != nil || allowed.Count() < n {
		return nil
	}
	for cpu := 0; len(cpus) < n; cpu++ {
		if allowed.IsSet(cpu) {
			cpus = append(cpus, cpu)
		}
	}
	return cpus
}

// Cycle asks for names in turn, without end.
func Cycle(names []ndn.Name) pktgen.Workload {
	next := -1
	return func(dst ndn.Name) (ndn.Name, error) {
		if next++; next == len(names) {
			next = 0
		}
		return append(dst, names[next]...), nil
	}
}

// Warm fetches numbered contents through a cache, and returns the names that then
// hit. It gives up below half of them. fetch asks once for each of some names.
func Warm(prefix ndn.Name, contents int, fetch func([]ndn.Name) (allHit bool, err error)) ([]ndn.Name, error) {
	// A policy that tosses a coin needs several passes.
	const passes, group = 16, 8
	names := make([]ndn.Name, contents)
	for id := range names {
		names[id] = pktgen.AppendID(slices.Clone(prefix), uint64(id))
	}
	for range passes {
		if allHit, err := fetch(names); err != nil || allHit {
			return names, err
		}
	}
	// Some may never stay together, as when they fall in one set. Asking for
	// those evicts others, so sift until all that are left hit.
	for settled := false; !settled && 2*len(names) >= contents; {
		var held []ndn.Name
		for some := range slices.Chunk(names, group) {
			if allHit, err := fetch(some); err != nil {
				return nil, err
			} else if allHit {
				held = append(held, some...)
			}
		}
		settled, names = len(held) == len(names), held
	}
	return names, nil
}

// NamingFile adds the file's path to a workload's errors.
func NamingFile(path string, next pktgen.Workload) pktgen.Workload {
	return func(dst ndn.Name) (ndn.Name, error) {
		name, err := next(dst)
		if err != nil && !errors.Is(err, io.EOF) {
			err = fmt.Errorf("%s: %w", path, err)
		}
		return name, err
	}
}
