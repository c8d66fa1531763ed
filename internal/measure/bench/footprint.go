package bench

import (
	"errors"
	"fmt"
	"time"

	"github.com/cilium/ebpf"

	"github.com/utilcache/utilcache/loader"
)

const (
	verifierLimit = 1_000_000
	// defaultSlots is enough for the w̄ table to grow with the store, so that a stored Data is charged for it.
	defaultSlots = 16384
)

// footprint is what loading a node takes.
type footprint struct {
	verified [2]float64 // instructions, for XDP and TC
	ms       float64
	bytes    float64
}

func (v variant) load(capacity int) (f footprint, err error) {
	start := time.Now()
	node, err := loader.Load(v.config(capacity))
	if err != nil {
		return f, err
	}
	defer node.Close()
	f.ms = time.Since(start).Seconds() * 1000
	xdp, tc := node.Ingress()
	for i, program := range []*ebpf.Program{xdp, tc} {
		info, err := program.Info()
		if err != nil {
			return f, err
		}
		verified, _ := info.VerifiedInstructions()
		f.verified[i] = float64(verified)
	}
	memory, err := node.Memory()
	f.bytes = float64(memory.Total)
	return f, err
}

func (v variant) loading() measurement {
	all := append(cases("instructions", "verifier/xdp", "verifier/tc"),
		series{name: "load", unit: "ms"}, series{name: "memory/empty", unit: "MB"}, series{name: "memory/stored", unit: "bytes/packet"})
	return measurement{all, func(r *run) error {
		return r.repeat(func() error {
			empty, errEmpty := v.load(1)
			standard, errStandard := v.load(defaultSlots)
			twice, err := v.load(2 * defaultSlots)
			r.cases[0].add(standard.verified[0], verifierLimit)
			r.cases[1].add(standard.verified[1], verifierLimit)
			r.cases[2].add(standard.ms, 0)
			r.cases[3].add(empty.bytes/1e6, 0)
			r.cases[4].add((twice.bytes-standard.bytes)/defaultSlots, float64(v.size))
			return errors.Join(errEmpty, errStandard, err)
		})
	}}
}

// fullStore measures the kernel's bytes for each Data of a size, in a front cache that has had to evict.
func (v variant) fullStore(size int) measurement {
	v.front, v.face, v.size, v.store = true, "udp4", size, inBytes
	capacity := int(64 << 20 / v.bytesFor(1))
	return v.onRig(capacity, cases("bytes/packet", fmt.Sprint("memory/store=bytes/", size)), func(r *rig) error {
		least := v
		least.store = inPackets
		empty, errEmpty := least.load(1)
		offered := play{steps: v.fetchSteps(), batches: 3 * capacity / batch}
		_, errFill := r.time(offered, r.programs...)
		held, errAsk := r.held(0, offered.batches)
		memory, err := r.node.Memory()
		if err := errors.Join(errEmpty, errFill, errAsk, err); err != nil {
			return err
		}
		if held == 0 || held > offered.packets()*9/10 {
			return fmt.Errorf("the store is not full: it holds %d of %d Data", held, offered.packets())
		}
		r.cases[0].add((float64(memory.Total)-empty.bytes)/float64(held), float64(size))
		return nil
	})
}
