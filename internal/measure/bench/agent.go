package bench

import (
	"errors"
	"fmt"
	"runtime"
	"runtime/debug"
	"time"

	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/agent"
	"github.com/utilcache/utilcache/internal/base/faceuri"
	"github.com/utilcache/utilcache/internal/node/attach"
	"github.com/utilcache/utilcache/pktgen"
)

// idleRound is long enough for all that an agent does by the clock.
const idleRound = 5 * time.Second

// idling measures the whole process, while its one node gets no packet.
func (v variant) idling(label string, front bool) measurement {
	return measurement{cases("percent-of-a-core", "agent/idle"+label), func(r *run) error {
		down, errDown := r.link(1500)
		up, err := r.link(1500)
		if err := errors.Join(errDown, err); err != nil {
			return err
		}
		config := transit{down: down, up: up}.routing(v.policy, false)
		if front {
			config = frontCache(v.policy, down, up)
		}
		if _, err := r.start(config); err != nil {
			return err
		}
		debug.FreeOSMemory() // or the runtime would, during a round
		r.rounds = min(r.rounds, 3)
		return r.repeat(func() error {
			began, start := time.Now(), cpuTime(unix.CLOCK_PROCESS_CPUTIME_ID)
			time.Sleep(idleRound)
			r.cases[0].add(100*(cpuTime(unix.CLOCK_PROCESS_CPUTIME_ID)-start)/float64(time.Since(began)), 0)
			return nil
		})
	}}
}

// flooding fetches new names through a router on veths, as fast as pktgen can. Each round finds the agent asleep.
func (v variant) flooding() measurement {
	v.size = 100
	return measurement{[]series{{name: "agent/flood", unit: unitRate}, {name: "agent/flood/lost", unit: "lost/sample"}}, func(r *run) error {
		t, err := r.transit(v, false)
		if err != nil {
			return err
		}
		node, err := r.start(t.routing(v.policy, false))
		if err != nil {
			return err
		}
		var before agent.Status
		config := pktgen.ConsumerConfig{Workload: pktgen.Sequential(pktgen.AppendID(v.prefix(), 0), 0), Window: 256, Duration: 500 * time.Millisecond}
		return r.repeat(func() error {
			time.Sleep(100 * time.Millisecond)
			stats, errRun := pktgen.Consume(r.ctx, t.consumer, config)
			after, err := node.Status()
			if err := errors.Join(errRun, err); err != nil {
				return err
			}
			if stats.Data == 0 || after.Total.Hits > 0 {
				return fmt.Errorf("%w: %d Data came, and %d Interests were hits", errOffPath, stats.Data, after.Total.Hits)
			}
			r.cases[0].add(dataRate(stats), 0)
			r.cases[1].add(float64(after.Total.SamplesLost-before.Total.SamplesLost)/float64(stats.Data), 0)
			before = after
			return nil
		})
	}}
}

// sampling feeds a real agent from the harness, with a new content in every
// sample, which is its worst case. Its CPU time is all but the harness's thread's.
func (v variant) sampling() measurement {
	all := []series{{name: "agent/samples", unit: "samples/cpu-second"}, {name: "agent/allocations", unit: "allocations/sample"}, {name: "agent/lost", unit: "lost/sample"}}
	return measurement{all, func(r *run) error {
		l, errLink := r.link(1500)
		h, err := r.newHarness(v, packet{make([]byte, v.size)})
		if err := errors.Join(errLink, err); err != nil {
			return err
		}
		config := agent.Config{Cache: cacheUnder(v.policy), Datapath: agent.Datapath{XDP: attach.Native}, Routes: []agent.Route{{Prefix: "/", Face: "1"}}}
		for i, mac := range peerMACs {
			config.Faces = append(config.Faces, agent.Face{
				Name: fmt.Sprint(i), Interface: l.near.Name, Remote: faceuri.Ether(mac), MaxULC: 1<<32 - 1, XDPXmit: "redirect",
			})
		}
		node, err := r.start(config)
		if err != nil {
			return err
		}
		h.ifindex = uint32(l.near.Index)
		p := play{steps: v.fetchSteps(), batches: 256}
		xdp, _ := node.Node().Ingress()
		others := func() float64 { return cpuTime(unix.CLOCK_PROCESS_CPUTIME_ID) - cpuTime(unix.CLOCK_THREAD_CPUTIME_ID) }
		var last agent.Traffic
		round := func() error {
			p.first += uint32(p.batches+1) * batch
			var before, after runtime.MemStats
			runtime.ReadMemStats(&before)
			start := others()
			_, errRun := h.time(p, xdp, xdp)
			time.Sleep(100 * time.Millisecond)
			ns := others() - start
			runtime.ReadMemStats(&after)
			status, err := node.Status()
			sent, lost := float64(p.batches*batch), float64(status.Total.SamplesLost-last.SamplesLost)
			if through := status.Total.DataSent - last.DataSent; through != uint64(sent) {
				err = errors.Join(err, fmt.Errorf("only %d Data went through", through))
			}
			last = status.Total
			r.cases[0].add((sent-lost)/ns*1e9, 0)
			r.cases[1].add(float64(after.Mallocs-before.Mallocs)/sent, 0)
			r.cases[2].add(lost/sent, 0)
			return errors.Join(errRun, err)
		}
		return r.inside.Do(func() error { return r.repeat(round) })
	}}
}
