package bench

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/cilium/ebpf"

	"github.com/utilcache/utilcache/internal/base/policies"
	"github.com/utilcache/utilcache/loader"
	"github.com/utilcache/utilcache/ndn"
)

const (
	passRepeats  = 4 << 20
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

// passTC adds up what a front cache's two TC programs cost a packet that is not NDN.
func (v variant) passTC() measurement {
	v.front = true
	return v.onRig(batch, unitTime, []string{"pass-tc"}, func(ctx context.Context, r *rig, rounds int, s []*series) error {
		_, ingress := r.node.Ingress()
		return repeat(ctx, rounds, func() error {
			return r.checked(tally{}, func() (err error) {
				var ns [4]float64
				for i, program := range []*ebpf.Program{r.BarePassTc, ingress, r.BarePassTc, r.node.Egress()} {
					if ns[i], err = timeUnchanged(program, otherFrame(), passRepeats); err != nil {
						return err
					}
				}
				s[0].add(ns[1]+ns[3], ns[0]+ns[2])
				return nil
			})
		})
	})
}

// fetch plays Interests and then their Data, for names never seen before,
// through a full w̄ table and a full store that has as many slots as the bare program.
func (v variant) fetch(label string) measurement {
	return v.onRig(v.names, unitTime, []string{"miss" + label, "data" + label}, func(ctx context.Context, r *rig, rounds int, s []*series) error {
		if err := r.fillCosts(); err != nil {
			return err
		}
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

// declines says whether the policy turns a newcomer away for being asked for less than what it holds.
func (v variant) declines() bool {
	policy, _ := policies.Find(cmp.Or(v.policy, loader.DefaultPolicy))
	return policy.Rank != nil && policy.Rank.Bid != nil
}

// declined is fetch with equal costs, through a store whose contents are each asked for several times a round.
func (v variant) declined() measurement {
	return v.onRig(v.names, unitTime, []string{"data-declined"}, func(ctx context.Context, r *rig, rounds int, s []*series) error {
		if err := errors.Join(r.fillCosts(), r.node.SetMaxCost(faceCost)); err != nil {
			return err
		}
		popular := play{frames: r.fetchFrames(), batches: 2 * v.names / batch, evenCosts: true}
		p := play{frames: popular.frames, batches: fetchBatches, evenCosts: true}
		return repeat(ctx, rounds, func() error {
			p.first += (fetchBatches + 1) * batch
			for range 4 {
				if _, err := r.time(popular, r.xdp, r.xdp); err != nil {
					return err
				}
			}
			baseline, errBare := r.net(p, r.BareAwait, r.BareData)
			ns, err := r.netChecked(p, tally{forwarded: p.packets(), delivered: p.packets() - 1})
			if err = errors.Join(errBare, err); err == nil {
				s[0].add(ns[1], baseline[1])
			}
			return err
		})
	})
}
