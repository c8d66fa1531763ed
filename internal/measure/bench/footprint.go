package bench

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"time"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/agent"
	"github.com/utilcache/utilcache/internal/base/faceuri"
	"github.com/utilcache/utilcache/internal/node/attach"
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
	names := []string{"verifier/xdp", "verifier/tc", "load", "memory/empty", "memory/stored"}
	return measurement{names, func(ctx context.Context, rounds int) ([]*series, error) {
		s := []*series{{unit: "instructions"}, {unit: "instructions"}, {unit: "ms"}, {unit: "MB"}, {unit: "bytes/packet"}}
		return s, repeat(ctx, rounds, func() error {
			empty, errEmpty := v.load(1)
			standard, errStandard := v.load(defaultSlots)
			twice, err := v.load(2 * defaultSlots)
			s[0].add(standard.verified[0], verifierLimit)
			s[1].add(standard.verified[1], verifierLimit)
			s[2].add(standard.ms, 0)
			s[3].add(empty.bytes/1e6, 0)
			s[4].add((twice.bytes-standard.bytes)/defaultSlots, float64(v.size))
			return errors.Join(errEmpty, errStandard, err)
		})
	}}
}

// sampling feeds a real agent from the harness, with a new content in every
// sample, which is its worst case. Its CPU time is all but the harness's thread's.
func (v variant) sampling() measurement {
	names := []string{"agent/samples", "agent/allocations", "agent/lost"}
	return measurement{names, func(ctx context.Context, rounds int) ([]*series, error) {
		s := []*series{{unit: "samples/cpu-second"}, {unit: "allocations/sample"}, {unit: "lost/sample"}}
		return s, withSite(func(site *site) error {
			node, h, err := v.harnessedAgent(site)
			if err != nil {
				return err
			}
			p := play{frames: v.fetchFrames(), batches: 256}
			xdp, _ := node.Node().Ingress()
			var lost uint64
			return repeat(ctx, rounds, func() error {
				return site.node.Do(func() error {
					p.first += uint32(p.batches+1) * batch
					var before, after runtime.MemStats
					others := func() float64 { return cpuTime(unix.CLOCK_PROCESS_CPUTIME_ID) - cpuTime(unix.CLOCK_THREAD_CPUTIME_ID) }
					runtime.ReadMemStats(&before)
					start := others()
					_, errRun := h.time(p, xdp, xdp)
					time.Sleep(100 * time.Millisecond)
					ns := others() - start
					runtime.ReadMemStats(&after)
					status, err := node.Status()
					sent := float64(p.batches * batch)
					if status.Total.DataSent != uint64(len(s[0].values)+1)*uint64(sent) {
						err = errors.Join(err, fmt.Errorf("only %d Data went through", status.Total.DataSent))
					}
					missed := float64(status.Total.SamplesLost - lost)
					lost = status.Total.SamplesLost
					s[0].add((sent-missed)/ns*1e9, 0)
					s[1].add(float64(after.Mallocs-before.Mallocs)/sent, 0)
					s[2].add(missed/sent, 0)
					return errors.Join(errRun, err)
				})
			})
		})
	}}
}

func (v variant) harnessedAgent(site *site) (*agent.Agent, *harness, error) {
	link, err := site.link(1500)
	if err != nil {
		return nil, nil, err
	}
	config := agent.Config{Cache: agent.Cache{Policy: v.policy}, Routes: []agent.Route{{Prefix: "/", Face: "1"}}}
	config.Datapath.XDP = attach.Native
	for i, mac := range peerMACs {
		config.Faces = append(config.Faces, agent.Face{
			Name: fmt.Sprint(i), Interface: link.near.Name, Remote: faceuri.Ether(mac), MaxULC: 1<<32 - 1, XDPXmit: "redirect",
		})
	}
	node, err := site.start(config)
	if err != nil {
		return nil, nil, err
	}
	h, err := v.newHarness()
	if err != nil {
		return nil, nil, err
	}
	site.onClose(h.Close)
	h.ifindex = uint32(link.near.Index)
	return node, h, nil
}
