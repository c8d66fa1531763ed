package bench

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/utilcache/utilcache/loader"
	"github.com/utilcache/utilcache/ndn"
)

const (
	passRepeats  = 4 << 20
	hitBatches   = 128
	fetchBatches = 32 // their samples must fit the ring
)

// repeat runs so many good rounds. By chance a policy can turn one newcomer in
// a million away; such a round has added nothing, and is run again.
func repeat(ctx context.Context, rounds int, round func() error) error {
	for spoilt := 0; rounds > 0; {
		switch err := errors.Join(ctx.Err(), round()); {
		case err == nil:
			rounds, spoilt = rounds-1, 0
		case errors.Is(err, errOffPath) && spoilt < 5:
			spoilt++
		default:
			return err
		}
	}
	return nil
}

// onRig makes a measurement of cases that share a node and a unit.
func (v variant) onRig(capacity int, unit string, names []string, f func(context.Context, *rig, int, []*series) error) measurement {
	return measurement{names, func(ctx context.Context, rounds int) (all []*series, err error) {
		for range names {
			all = append(all, &series{unit: unit})
		}
		return all, v.withRig(capacity, func(r *rig) error { return f(ctx, r, rounds, all) })
	}}
}

func (v variant) pass() measurement {
	return v.onRig(batch, unitTime, []string{"pass"}, func(ctx context.Context, r *rig, rounds int, s []*series) error {
		return repeat(ctx, rounds, func() error {
			return r.checked(tally{other: passRepeats}, func() error {
				baseline, errBare := timeUnchanged(r.BarePass, otherFrame(), passRepeats)
				ns, err := timeUnchanged(r.xdp, otherFrame(), passRepeats)
				s[0].add(ns, baseline)
				return errors.Join(errBare, err)
			})
		})
	})
}

func (v variant) hit(label string) measurement {
	return v.onRig(room*v.names, unitTime, []string{"hit" + label}, func(ctx context.Context, r *rig, rounds int, s []*series) error {
		p, err := r.fill(max(hitBatches, v.names/batch))
		if err != nil {
			return err
		}
		return repeat(ctx, rounds, func() error {
			baseline, errBare := r.net(p, r.BareHit)
			ns, err := r.netChecked(p, tally{hits: p.packets()})
			if err = errors.Join(errBare, err); err == nil {
				s[0].add(ns[0], baseline[0])
			}
			return err
		})
	})
}

// fetch plays Interests and then their Data, for names never seen before,
// through a store that is full and has as many slots as the bare program.
func (v variant) fetch(label string) measurement {
	return v.onRig(v.names, unitTime, []string{"miss" + label, "data" + label}, func(ctx context.Context, r *rig, rounds int, s []*series) error {
		p := play{frames: r.fetchFrames(), batches: fetchBatches}
		return repeat(ctx, rounds, func() error {
			p.first += (fetchBatches + 1) * batch
			if v.prefixSearch {
				ask := ndn.Interest{Name: v.prefix().Append(ndn.Generic, fmt.Append(nil, "unanswered", p.first)), CanBePrefix: true, Nonce: ndn.Some(uint32(1)), Lifetime: ndn.Some(time.Minute)}
				if reason, err := r.inject(down, ask.Append(nil)); err != nil || reason != loader.ReasonForwarded {
					return errors.Join(err, fmt.Errorf("%w: the CanBePrefix Interest was %v", errOffPath, reason))
				}
			}
			miss, errMiss := r.net(play{frames: p.frames[:1], first: p.first, batches: p.batches}, r.BareMiss)
			data, errData := r.net(p, r.BareAwait, r.BareData)
			ns, err := r.netChecked(p, tally{forwarded: p.packets(), delivered: p.packets() - 1, admitted: p.packets() - 1})
			if err = errors.Join(errMiss, errData, err); err == nil {
				s[0].add(ns[0], miss[0])
				s[1].add(ns[1], data[1])
			}
			return err
		})
	})
}

// twoCores compares hits on the same names from two threads with those from one. Both include the harness.
func (v variant) twoCores() measurement {
	return v.onRig(room*v.names, unitRate, []string{"hit/cores=2"}, func(ctx context.Context, r *rig, rounds int, s []*series) error {
		p, err := r.fill(len(bareStep{}.Ns))
		if err != nil {
			return err
		}
		second, err := v.newHarness()
		if err != nil {
			return err
		}
		defer second.Close()
		for i := range uint32(p.listed) {
			var id uint32
			if err := errors.Join(r.NameList.Lookup(i, &id), second.NameList.Put(uint32(p.listed)-1-i, &id)); err != nil {
				return err
			}
		}
		rate := func(harnesses ...*harness) (sum float64, err error) {
			var threads sync.WaitGroup
			times, errs := make([][]float64, len(harnesses)), make([]error, len(harnesses))
			for i, h := range harnesses {
				threads.Go(func() { times[i], errs[i] = h.time(p, r.xdp) })
			}
			threads.Wait()
			if err = errors.Join(errs...); err == nil {
				for _, ns := range times {
					sum += 1e9 / ns[0]
				}
			}
			return sum, err
		}
		return repeat(ctx, rounds, func() error {
			return r.checked(tally{hits: 3 * p.packets()}, func() error {
				one, errOne := rate(r.harness)
				two, errTwo := rate(r.harness, second)
				s[0].add(two, one)
				return errors.Join(errOne, errTwo)
			})
		})
	})
}

// stages times Interests that get further and further, against a whole hit.
// XDP counts nothing that it leaves to TC, so each is first injected to see where it stops.
func (v variant) stages() measurement {
	names := []string{"stage/face", "stage/parse", "stage/lookup+route"}
	return v.onRig(room*v.names, unitTime, names, func(ctx context.Context, r *rig, rounds int, s []*series) error {
		p, err := r.fill(hitBatches)
		if err != nil {
			return err
		}
		// With no route back by its own face, the upstream's Interest for another name ends after the route.
		other := v
		other.nameLen += 2
		damaged := v.interest(0)
		damaged[len(damaged)-3]++ // the last field's length
		frames := [][]byte{arriving(v.loaderFace(down), v.interest(0)), arriving(v.loaderFace(down), damaged), arriving(v.loaderFace(up), other.interest(0))}
		frames[0][0] += 2 // to another station
		for i, want := range []loader.Reason{loader.ReasonNoFace, loader.ReasonMalformed, loader.ReasonNoRoute} {
			if got, err := r.node.Inject(frames[i]); err != nil || got.Reason != want {
				return errors.Join(err, fmt.Errorf("%w: %v, not %v", errOffPath, got.Reason, want))
			}
		}
		return repeat(ctx, rounds, func() error {
			hit, err := r.netChecked(p, tally{hits: p.packets()})
			for i := 0; i < len(frames) && err == nil; i++ {
				var ns []float64
				if ns, err = r.netChecked(play{frames: frames[i : i+1], batches: p.batches, listed: p.listed}, tally{}); err == nil {
					s[i].add(ns[0], hit[0])
				}
			}
			return err
		})
	})
}
