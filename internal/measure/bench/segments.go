package bench

import (
	"errors"
	"fmt"

	"github.com/vishvananda/netlink"
)

const segmentBatches = 8

// segments is the variant with the traffic of NFD's and ndnd's own tools, at a front cache.
func (v variant) segments() variant {
	v.front, v.face, v.size = true, "udp4", 8000
	return v
}

// segmentHit times hits that leave from TC in fragments.
func (v variant) segmentHit(label string) measurement {
	return v.onRig(room*v.names, cases(unitTime, "hit-8k"+label), func(r *rig) error {
		p, err := r.fill(segmentBatches)
		if err := errors.Join(err, r.putReplies(v.answer)); err != nil {
			return err
		}
		return r.repeat(func() error {
			baseline, errBare := r.sending(p, func() (timing, error) { return r.net(p, r.BareHitTc) })
			ns, err := r.sending(p, func() (timing, error) { return r.netChecked(p, tally{hits: p.packets()}) })
			if err = errors.Join(errBare, err); err == nil {
				r.cases[0].add(ns, baseline)
			}
			return err
		})
	})
}

// sending times hits, and fails unless each left whole, in as many frames as the forwarder's answer.
func (r *rig) sending(p play, hits func() (timing, error)) (ns float64, err error) {
	var sent bareSent
	if err := r.Sent.Set(sent); err != nil {
		return 0, err
	}
	t, err := hits()
	if err := errors.Join(err, r.Sent.Get(&sent)); err != nil {
		return 0, err
	}
	if t.verdict == uint32(netlink.TC_ACT_REDIRECT) { // which a test run does not carry out
		sent.Frames, sent.Bytes = sent.Frames+p.packets(), sent.Bytes+p.packets()*uint64(len(t.left))
	}
	if sent.Frames != p.packets()*uint64(len(r.answer(0))) || sent.Bytes < p.packets()*uint64(r.size) {
		return 0, fmt.Errorf("%w: %d hits sent %d frames and %d bytes", errOffPath, p.packets(), sent.Frames, sent.Bytes)
	}
	return t.ns[0], nil
}

// segmentFetch times the frames of Data that the forwarder sends, each of which
// evicts another from a full store, and the same frames when they came from upstream.
func (v variant) segmentFetch(label string) measurement {
	return v.onRig(v.names, cases(unitTime, "data-8k"+label, "arrival-8k"+label), func(r *rig) error {
		const arrives, leaves = 2, 3 // of fetchSteps
		p := play{steps: v.fetchSteps(), batches: segmentBatches}
		_, err := r.time(p, r.programs...)
		if err := errors.Join(err, r.fillCosts()); err != nil {
			return err
		}
		return r.repeat(func() error {
			p.first += (segmentBatches + 1) * batch
			baseline, errBare := r.net(p, r.BarePassTc, r.BarePassTc, r.BarePassTc, r.BareDataTc)
			t, err := r.netChecked(p, tally{admitted: p.packets() - 1})
			if err = errors.Join(errBare, err); err != nil {
				return err
			}
			if err := r.holds(p.first + segmentBatches*batch - 1); err != nil {
				return err
			}
			r.cases[0].add(t.ns[leaves], baseline.ns[leaves])
			r.cases[1].add(t.ns[arrives], baseline.ns[arrives])
			return nil
		})
	})
}

// holds fails unless the store has whole Data from the last batch, which ended with a name.
func (r *rig) holds(last uint32) error {
	entries, err := r.node.Entries(nil)
	if err != nil {
		return err
	}
	recent := 0
	for _, e := range entries {
		if last-idOf(e.Name) < batch && e.Size == r.size {
			recent++
		}
	}
	if recent < batch/2 {
		return fmt.Errorf("%w: the store holds %d of the last %d Data", errOffPath, recent, batch)
	}
	return nil
}
