package bench

import (
	"errors"
	"fmt"
	"path/filepath"

	"github.com/cilium/ebpf"

	"github.com/utilcache/utilcache/internal/base/policies"
	"github.com/utilcache/utilcache/internal/node/datapath"
)

// stageNames are those of the cases, and of the figure's keys.
var stageNames = [...]string{
	datapath.STAGE_PARSE: "parse", datapath.STAGE_LOOKUP: "lookup", datapath.STAGE_PIT: "pit",
	datapath.STAGE_ULC: "ulc", datapath.STAGE_ADMIT: "admit", datapath.STAGE_STORE: "store",
}

// firstStageName is so large that the Data of a play, whose costs rise with their names, cost
// nearly the same. With w̄max just above them a coin is tossed for each, and almost never lost.
const firstStageName = 1 << 30

// stages times a fetch, which is an Interest that misses and its Data, up to the end of each stage.
// The policies and their stages take turns, so that a change in the machine's speed reaches all alike.
func (v variant) stages(policies ...string) measurement {
	var all []series
	for _, policy := range policies {
		for _, stage := range stageNames {
			s := series{name: "stage/" + stage, unit: "ns/fetch", stagesOf: filepath.Base(policy)}
			if len(policies) > 1 {
				s.name += "/policy=" + s.stagesOf
			}
			all = append(all, s)
		}
	}
	return measurement{all, func(run *run) error {
		var rigs []*stagedRig
		for _, v.policy = range policies {
			r, err := v.newStagedRig(run)
			if err != nil {
				return err
			}
			rigs = append(rigs, r)
		}
		return run.repeat(func() error {
			var all []float64
			for _, r := range rigs {
				ns, err := r.round()
				if err != nil {
					return err
				}
				all = append(all, ns...)
			}
			for i, ns := range all {
				run.cases[i].add(ns, 0)
			}
			return nil
		})
	}}
}

// stagedRig has a program for each stage. All work on the maps of one node, whose store and w̄ table are full.
type stagedRig struct {
	*rig
	upTo []*ebpf.Program
	play play
}

func (v variant) newStagedRig(run *run) (_ *stagedRig, err error) {
	r := &stagedRig{play: play{steps: v.fetchSteps(), batches: fetchBatches, first: firstStageName}}
	if r.rig, err = v.newRig(run, v.names); err != nil {
		return nil, err
	}
	for last := range datapath.STAGE_STORE {
		program, err := r.node.XDPUpTo(last)
		if err != nil {
			return nil, err
		}
		r.onClose(program.Close)
		r.upTo = append(r.upTo, program)
	}
	r.upTo = append(r.upTo, r.programs[0])
	_, errStore := r.time(r.play, r.programs...)
	return r, errors.Join(errStore, r.fillCosts())
}

// round takes the same time off each stage for the harness, so that its noise is in no step but the first.
func (r *stagedRig) round() (all []float64, err error) {
	own, err := r.ownTime(r.play, r.BarePass)
	if err != nil {
		return nil, err
	}
	for last := range datapath.Stage(len(r.upTo)) {
		// The first stage to use a table would otherwise bring it into the CPU's cache for the next.
		_, errWarm := r.fetchUpTo(last)
		ns, err := r.fetchUpTo(last)
		if err := errors.Join(errWarm, err); err != nil {
			return nil, err
		}
		all = append(all, ns-own[0]-own[1])
	}
	return all, nil
}

func (r *stagedRig) fetchUpTo(last datapath.Stage) (float64, error) {
	r.play.first += (fetchBatches + 1) * batch
	p := r.play
	var want tally
	if last >= datapath.STAGE_PIT {
		want.forwarded, want.delivered = p.packets(), p.packets()-1
	}
	errMax := r.node.SetMaxCost(float64(p.first + (fetchBatches+2)*batch))
	before, errBefore := r.tally()
	t, errRun := r.time(p, r.upTo[last], r.upTo[last])
	after, errAfter := r.tally()
	if err := errors.Join(errMax, errBefore, errRun, errAfter); err != nil {
		return 0, err
	}
	got := after.since(before)
	if policies.IsFile(r.policy) {
		want.admitted = got.admitted
	} else if last >= datapath.STAGE_ADMIT {
		want.admitted = max(got.admitted, want.delivered*999/1000)
	}
	if got != want {
		return 0, fmt.Errorf("%w: up to %s, counted %+v, not %+v", errOffPath, stageNames[last], got, want)
	}
	return t.ns[0] + t.ns[1], nil
}
