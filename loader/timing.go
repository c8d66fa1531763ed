package loader

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/node/pin"
)

// Timing is what one of a node's programs took, by the kernel's own statistics.
type Timing struct {
	Program string
	Runs    uint64
	Time    time.Duration
}

// Measure times the programs of the node in stateDir for a period. Only
// meanwhile does the kernel keep statistics, which cost every BPF program on
// the host two clock readings a run.
func Measure(ctx context.Context, stateDir string, period time.Duration) ([]Timing, error) {
	dir := pin.ProgramsIn(stateDir)
	pins, err := os.ReadDir(dir)
	if err != nil {
		return nil, asNotServing(err, stateDir)
	}
	timings, programs := make([]Timing, len(pins)), make([]*ebpf.Program, len(pins))
	for i, pin := range pins {
		if programs[i], err = ebpf.LoadPinnedProgram(filepath.Join(dir, pin.Name()), nil); err != nil {
			return nil, asNotServing(err, stateDir)
		}
		defer programs[i].Close()
	}
	// The first call leaves the totals in timings, and the second their rise.
	read := func() error {
		for i, program := range programs {
			stats, err := program.Stats()
			if err != nil {
				return fmt.Errorf("read the statistics of %s: %w", pins[i].Name(), err)
			}
			timings[i] = Timing{pins[i].Name(), stats.RunCount - timings[i].Runs, stats.Runtime - timings[i].Time}
		}
		return nil
	}
	if err := read(); err != nil {
		return nil, err
	}
	// They stay on while this is open, so they end with the process at the latest.
	enabled, err := ebpf.EnableStats(unix.BPF_STATS_RUN_TIME)
	if errors.Is(err, fs.ErrPermission) {
		return nil, privilegeError("the kernel's BPF statistics need root (try sudo), or CAP_SYS_ADMIN")
	} else if err != nil {
		return nil, fmt.Errorf("turn on BPF statistics: %w", err)
	}
	defer enabled.Close()
	select {
	case <-ctx.Done():
		return nil, ctx.Err()
	case <-time.After(period):
		return timings, read()
	}
}

func asNotServing(err error, stateDir string) error {
	if errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%w at %s", pin.ErrNotServing, stateDir)
	}
	return err
}
