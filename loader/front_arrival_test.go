package loader

import (
	"slices"
	"testing"

	"github.com/utilcache/utilcache/ndn"
)

// arrivals are the forms in which Data comes by the face far, with its link-layer fields.
var arrivals = map[string]func(r *testNode, link ndn.Link, packet []byte) [][]byte{
	"whole": func(r *testNode, link ndn.Link, packet []byte) [][]byte {
		return [][]byte{r.from(far, link.Append(nil, packet))}
	},
	"reliable": func(r *testNode, link ndn.Link, packet []byte) [][]byte {
		link.TxSequence = ndn.Some(uint64(1))
		return [][]byte{r.from(far, link.Append(nil, packet))}
	},
	"ndnlp": func(r *testNode, link ndn.Link, packet []byte) (frames [][]byte) {
		for _, fragment := range linkFragments(packet, 400, link) {
			frames = append(frames, r.from(far, fragment))
		}
		return frames
	},
	"ip": func(r *testNode, link ndn.Link, packet []byte) [][]byte {
		return ipFragments(r.from(far, link.Append(nil, packet)), 400)
	},
	"ip-backward": func(r *testNode, link ndn.Link, packet []byte) [][]byte {
		frames := ipFragments(r.from(far, link.Append(nil, packet)), 400)
		slices.Reverse(frames)
		return frames
	},
}

func (r *testNode) injectAll(frames [][]byte) {
	r.t.Helper()
	for _, frame := range frames {
		r.inject(frame)
	}
}

func TestFrontHonoursNoCacheOnArrival(t *testing.T) {
	t.Parallel()
	r := newFront(t, false)
	for form, arrive := range arrivals {
		t.Log(form)
		ask, answer := interest("/"+form), data("/"+form, 1000)
		r.depart(r.to(far, ask))
		r.injectAll(arrive(r, ndn.Link{NoCache: true}, answer))
		r.serve(app, ask, answer)
		r.serve(app, ask, answer)

		// Only Data that the forwarder asked for lifts the mark.
		r.injectAll(arrive(r, ndn.Link{}, answer))
		r.serve(app, ask, answer)
		r.depart(r.to(far, ask))
		r.injectAll(arrive(r, ndn.Link{}, answer))
		r.serve(app, ask, answer)
		r.hits(app, ask, answer)
	}

	ask := interest("/p", canBePrefix)
	r.expect(app, ask, ReasonNoRoute)
	r.pull(ask, (&ndn.Link{NoCache: true}).Append(nil, data("/p/v=1", 9)))
	r.depart(r.to(app, data("/p/v=1", 9)))
	r.expect(app, ask, ReasonNoRoute)
	r.expect(app, interest("/p/v=1"), ReasonNoRoute)
}

func TestFrontKnowsTheCostOfDataSentForAPrefix(t *testing.T) {
	t.Parallel()
	const upstream, cost = 20, 20 + 7
	r := newFront(t, false)
	for form, arrive := range arrivals {
		t.Log(form)
		ask, answer := interest("/"+form, canBePrefix), data("/"+form+"/v=1/seg=0", 1000)
		r.expect(app, ask, ReasonNoRoute)
		r.depart(r.to(far, ask))
		r.injectAll(arrive(r, ndn.Link{ULC: ndn.Some(uint32(upstream))}, answer))
		r.departs(app, answer, stamped("", cost, answer))
		r.hits(app, ask, answer)
	}
	if got, want := r.counters().Faces[0].CostSaved, uint64(cost*len(arrivals)); got != want {
		t.Errorf("the hits saved %d, want %d", got, want)
	}

	// Without CanBePrefix, a longer name is no answer.
	longer := data("/exact/v=1", 9)
	r.pull(interest("/exact"), stamped("", upstream, longer))
	r.departs(app, longer, stamped("", 3, longer))
}
