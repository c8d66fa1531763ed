package bench

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"time"

	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/agent"
	"github.com/utilcache/utilcache/pktgen"
)

// idleRound is long enough for all that an agent does by the clock.
const idleRound = 5 * time.Second

func (t transit) routing(policy string) agent.Config {
	return agent.Config{
		Cache:  agent.Cache{Policy: policy},
		Faces:  []agent.Face{t.down.face(false), t.up.face(false)},
		Routes: []agent.Route{{Prefix: "/", Face: t.up.near.Name}},
	}
}

// idling measures the whole process, while its one node gets no packet.
func (v variant) idling(label string, front bool) measurement {
	return measurement{[]string{"agent/idle" + label}, func(ctx context.Context, rounds int) ([]*series, error) {
		busy := &series{unit: "percent-of-a-core"}
		return []*series{busy}, withSite(func(s *site) error {
			down, errDown := s.link(1500)
			up, err := s.link(1500)
			if err := errors.Join(errDown, err); err != nil {
				return err
			}
			config := transit{down: down, up: up}.routing(v.policy)
			if front {
				config.Faces, config.Routes, config.Front.Interfaces = nil, nil, []string{down.near.Name, up.near.Name}
			}
			if _, err := s.start(config); err != nil {
				return err
			}
			debug.FreeOSMemory() // or the runtime would, during a round
			return repeat(ctx, min(rounds, 3), func() error {
				began, start := time.Now(), cpuTime(unix.CLOCK_PROCESS_CPUTIME_ID)
				time.Sleep(idleRound)
				busy.add(100*(cpuTime(unix.CLOCK_PROCESS_CPUTIME_ID)-start)/float64(time.Since(began)), 0)
				return nil
			})
		})
	}}
}

// flooding fetches new names through a router on veths, as fast as pktgen can. Each round finds the agent asleep.
func (v variant) flooding() measurement {
	return measurement{[]string{"agent/flood", "agent/flood/lost"}, func(ctx context.Context, rounds int) ([]*series, error) {
		rates, lost := &series{unit: unitRate}, &series{unit: "lost/sample"}
		return []*series{rates, lost}, withSite(func(s *site) error {
			v.size = 100
			t, err := s.transit(v, false)
			if err != nil {
				return err
			}
			node, err := s.start(t.routing(v.policy))
			if err != nil {
				return err
			}
			var before agent.Status
			var round uint64
			return repeat(ctx, rounds, func() error {
				time.Sleep(100 * time.Millisecond)
				stats, errRun := pktgen.Consume(ctx, t.consumer, pktgen.ConsumerConfig{
					Workload: pktgen.Sequential(pktgen.AppendID(v.prefix(), round), 0), Window: 256, Duration: 500 * time.Millisecond,
				})
				after, err := node.Status()
				if err := errors.Join(errRun, err); err != nil {
					return err
				}
				if stats.Data == 0 || after.Total.Hits > 0 {
					return fmt.Errorf("%w: %d Data came, and %d Interests were hits", errOffPath, stats.Data, after.Total.Hits)
				}
				rates.add(float64(stats.Data)/stats.Elapsed.Seconds(), 0)
				lost.add(float64(after.Total.SamplesLost-before.Total.SamplesLost)/float64(stats.Data), 0)
				before, round = after, round+1
				return nil
			})
		})
	}}
}
