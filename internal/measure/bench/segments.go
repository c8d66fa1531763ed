package bench

import (
	"errors"
	"fmt"

	"github.com/vishvananda/netlink"
)

const segmentBatches = 8

// segments has the traffic of NFD's and ndnd's own tools, at a front cache.
func (v variant) segments(label string) []measurement {
	v.front, v.face, v.size = true, "udp4", 8000
	ndnlp := v
	ndnlp.ndnlp = true
	return []measurement{v.segmentHit(label), v.segmentFetch(label), ndnlp.segmentHit("/ndnlp" + label), ndnlp.segmentFetch("/ndnlp" + label)}
}

// segmentHit times hits that leave from TC in fragments.
// The baseline copies ready-made frames from an array. The node writes each frame's header
// apart from its body, which takes one more helper call a frame.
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
// The baseline of the first copies each frame to an array, and that of the second is an empty program.
func (v variant) segmentFetch(label string) measurement {
	return v.onRig(v.names, cases(unitTime, "data-8k"+label, "arrival-8k"+label), func(r *rig) error {
		const arrives, leaves = 2, 3 // of fetchSteps
		p := play{steps: v.fetchSteps(), batches: segmentBatches}
		_, err := r.time(p, r.programs...)
		if err := errors.Join(err, r.fillCosts()); err != nil {
			return err
		}
		err = r.repeat(func() error {
			p.first += (segmentBatches + 1) * batch
			baseline, errBare := r.net(p, r.BarePassTc, r.BarePassTc, r.BarePassTc, r.BareDataTc)
			t, err := r.netChecked(p, tally{admitted: p.packets() - 1})
			if err = errors.Join(errBare, err); err == nil {
				r.cases[0].add(t.ns[leaves], baseline.ns[leaves])
				r.cases[1].add(t.ns[arrives], baseline.ns[arrives])
			}
			return err
		})
		if err != nil {
			return err
		}
		// Only now, since a hit would make a resident worth more than a newcomer.
		held, err := r.held(p.first+(segmentBatches-1)*batch, 1)
		if err == nil && held < batch/2 {
			err = fmt.Errorf("the store holds only %d of the last %d Data", held, batch)
		}
		return err
	})
}
