package bench

import (
	"cmp"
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

func (v variant) pass() measurement {
	return v.onRig(batch, cases(unitTime, "pass"), func(r *rig) error {
		return r.repeat(func() error {
			return r.checked(tally{other: passRepeats}, func() error {
				baseline, errBare := timeUnchanged(r.BarePass, otherFrame(), passRepeats)
				ns, err := timeUnchanged(r.programs[0], otherFrame(), passRepeats)
				r.cases[0].add(ns, baseline)
				return errors.Join(errBare, err)
			})
		})
	})
}

// passTC adds up what a front cache's two TC programs cost a packet that is not NDN.
func (v variant) passTC() measurement {
	v.front, v.face = true, "udp4"
	return v.onRig(batch, cases(unitTime, "pass-tc"), func(r *rig) error {
		_, ingress := r.node.Ingress()
		return r.repeat(func() error {
			return r.checked(tally{}, func() (err error) {
				var ns [4]float64
				for i, program := range []*ebpf.Program{r.BarePassTc, ingress, r.BarePassTc, r.node.Egress()} {
					if ns[i], err = timeUnchanged(program, otherFrame(), passRepeats); err != nil {
						return err
					}
				}
				r.cases[0].add(ns[1]+ns[3], ns[0]+ns[2])
				return nil
			})
		})
	})
}

// fetch plays Interests and then their Data, for names never seen before,
// through a full w̄ table and a full store that has as many slots as the bare program.
//
// The baseline of a miss inserts into an LRU map and redirects. That of a Data looks up and deletes a
// hash entry, copies the Data to an array and redirects. Under the lrumap policies it instead inserts the
// Data into a full LRU map, whose values are only as large as the Data, where the node's have room for max_data.
func (v variant) fetch(label string) measurement {
	return v.onRig(v.names, cases(unitTime, "miss"+label, "data"+label), func(r *rig) error {
		if err := r.fillCosts(); err != nil {
			return err
		}
		p, bare := play{steps: r.fetchSteps(), batches: fetchBatches}, []*ebpf.Program{r.BareAwait, r.BareData}
		if v.inLRUMap() {
			bare = []*ebpf.Program{r.BarePass, r.BareDataLru}
		}
		return r.repeat(func() error {
			p.first += (fetchBatches + 1) * batch
			if v.prefixSearch {
				ask := ndn.Interest{Name: v.prefix().Append(ndn.Generic, fmt.Append(nil, "unanswered", p.first)), CanBePrefix: true, Nonce: ndn.Some(uint32(1)), Lifetime: ndn.Some(time.Minute)}
				if reason, err := r.inject(down, ask.Append(nil)); err != nil || reason != loader.ReasonForwarded {
					return errors.Join(err, fmt.Errorf("%w: the CanBePrefix Interest was %v", errOffPath, reason))
				}
			}
			miss, errMiss := r.net(play{steps: p.steps[:1], first: p.first, batches: p.batches}, r.BareMiss)
			data, errData := r.net(p, bare...)
			t, err := r.netChecked(p, tally{forwarded: p.packets(), delivered: p.packets() - 1, admitted: p.packets() - 1})
			if err = errors.Join(errMiss, errData, err); err == nil {
				r.cases[0].add(t.ns[0], miss.ns[0])
				r.cases[1].add(t.ns[1], data.ns[1])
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
	return v.onRig(v.names, cases(unitTime, "data-declined"), func(r *rig) error {
		if err := errors.Join(r.fillCosts(), r.node.SetMaxCost(faceCost)); err != nil {
			return err
		}
		popular := play{steps: r.fetchSteps(), batches: 2 * v.names / batch, evenCosts: true}
		p := play{steps: popular.steps, batches: fetchBatches, evenCosts: true}
		return r.repeat(func() error {
			p.first += (fetchBatches + 1) * batch
			for range 4 {
				if _, err := r.time(popular, r.programs...); err != nil {
					return err
				}
			}
			baseline, errBare := r.net(p, r.BareAwait, r.BareData)
			t, err := r.netChecked(p, tally{forwarded: p.packets(), delivered: p.packets() - 1})
			if err = errors.Join(errBare, err); err == nil {
				r.cases[0].add(t.ns[1], baseline.ns[1])
			}
			return err
		})
	})
}
