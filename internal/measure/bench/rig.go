package bench

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/cilium/ebpf"
	"github.com/vishvananda/netlink"

	"github.com/utilcache/utilcache/internal/base/policies"
	"github.com/utilcache/utilcache/internal/netlab"
	"github.com/utilcache/utilcache/internal/node/datapath"
	"github.com/utilcache/utilcache/internal/node/ewma"
	"github.com/utilcache/utilcache/loader"
	"github.com/utilcache/utilcache/pktgen"
)

// rig is a node under the harness, with no driver around it.
type rig struct {
	*run
	variant
	*harness
	node *loader.Node
	// programs are the node's, for each of fetchSteps.
	programs []*ebpf.Program
}

func (v variant) config(capacity int) loader.Config {
	c := loader.Config{
		Policy: v.policy, Own: fileOf(v.files, v.policy), Capacity: capacity, Routes: []loader.Route{{Prefix: v.prefix()[:min(len(v.prefix()), 10)], Face: up}},
		Faces: []loader.Face{v.loaderFace(down), v.loaderFace(up)},
	}
	if v.front {
		c.Routes = nil
		c.Faces[down] = loader.Face{Ifindex: 1, MTU: linkMTU, LocalMAC: nodeMAC, Cost: faceCost, Open: true}
	}
	if v.store != inPackets {
		c.Capacity, c.Size = 0, v.bytesFor(capacity)
	}
	if v.policy == "static" {
		for id := range uint32(min(v.names, capacity)) {
			c.Plan = append(c.Plan, v.name(id))
		}
	}
	return c
}

// bytesFor is about what a store takes for so many of the variant's Data.
func (v variant) bytesFor(capacity int) int64 {
	if v.inLRUMap() { // whose values all have room for the largest
		v.size = loader.MaxPacket
	}
	return int64(capacity * (v.size*9/8 + 600))
}

// newRig loads a node that lasts as long as the run.
func (v variant) newRig(run *run, capacity int) (r *rig, err error) {
	r = &rig{run: run, variant: v}
	stored := packet{make([]byte, v.size)}
	if v.front {
		stored = v.answer(0)
	}
	if r.harness, err = r.newHarness(v, stored); err != nil {
		return nil, err
	}
	if r.node, err = loader.Load(v.config(capacity)); err != nil {
		return nil, err
	}
	r.onClose(r.node.Close)
	xdp, tc := r.node.Ingress()
	if r.programs = []*ebpf.Program{xdp, xdp}; v.front {
		r.programs = []*ebpf.Program{tc, r.node.Egress(), tc, r.node.Egress()}
	}
	return r, nil
}

// onRig makes a measurement of cases that share a node. It runs in a namespace
// of its own, where the sink takes what a program sends by loopback.
func (v variant) onRig(capacity int, all []series, measure func(*rig) error) measurement {
	return measurement{all, func(run *run) error {
		r, err := v.newRig(run, capacity)
		if err != nil {
			return err
		}
		if err := r.namespaces(); err != nil {
			return err
		}
		if err := attachTC(&netlab.Interface{Namespace: r.inside, Index: 1}, netlink.HANDLE_MIN_EGRESS, r.Sink); err != nil {
			return err
		}
		return r.inside.Do(func() error {
			if v.store == scattered {
				if err := r.scatter(v.bytesFor(capacity)); err != nil {
					return err
				}
			}
			return measure(r)
		})
	}}
}

// scatter passes cheap Data of mixed sizes through the store, four times what it holds.
// Whatever then takes their place gets its blocks from many chains.
func (r *rig) scatter(storeBytes int64) error {
	mixed, p := r.variant, play{batches: 1, first: 1 << 30, evenCosts: true}
	for passed := int64(0); passed < 4*storeBytes; {
		for _, eighths := range []int{1, 8, 3, 6, 2, 5} {
			mixed.size = r.size * eighths / 8
			p.steps, p.first = mixed.fetchSteps(), p.first+2*batch
			if _, err := r.time(p, r.programs...); err != nil {
				return err
			}
			passed += mixed.bytesFor(batch)
		}
	}
	return nil
}

func (r *rig) inject(face int, packet []byte) (loader.Reason, error) {
	outcome, err := r.node.Inject(arriving(r.loaderFace(face), packet))
	return outcome.Reason, err
}

// fill stores the names, and returns a play of those that hit. A few may find their set full.
func (r *rig) fill(batches int) (play, error) {
	fetch := play{steps: r.fetchSteps(), batches: min((r.names+batch-1)/batch, len(bareStep{}.Ns))}
	if r.names < batch {
		for id := range uint32(r.names) {
			_, errAsk := r.inject(down, r.interest(id))
			if _, err := r.inject(up, costed.Append(nil, r.data(id))); err != nil || errAsk != nil {
				return play{}, errors.Join(errAsk, err)
			}
		}
	} else if _, err := r.time(fetch, r.programs...); err != nil {
		return play{}, err
	}
	// To ask again at once tells pacing that this is a load generator, which it need not spare.
	for range 2 {
		if _, err := r.inject(down, r.interest(uint32(r.names-1))); err != nil {
			return play{}, err
		}
	}
	var held []uint32
	for _, id := range rand.Perm(r.names) {
		if reason, err := r.inject(down, r.interest(uint32(id))); err != nil {
			return play{}, err
		} else if reason == loader.ReasonHit {
			held = append(held, uint32(id))
		}
	}
	if len(held) < r.names*99/100 || len(held) == 0 {
		return play{}, fmt.Errorf("the store kept only %d of %d names", len(held), r.names)
	}
	list, err := r.requests(held)
	for i := 0; i < len(list) && err == nil; i++ {
		err = r.NameList.Put(uint32(i), list[i])
	}
	return play{steps: fetch.steps[:1], batches: batches, listed: len(list)}, err
}

// held asks once for each name of some batches, and counts those that the store has. Pacing may hold back their hits.
func (r *rig) held(first uint32, batches int) (uint64, error) {
	found := func() (uint64, error) {
		c, err := r.node.Counters(len(peerMACs))
		if err != nil {
			return 0, err
		}
		return c.Faces[down].Total(loader.ReasonHit) + c.Faces[down].Bypassed[datapath.BYPASS_PACED], nil
	}
	before, errBefore := found()
	_, errAsk := r.time(play{steps: r.fetchSteps()[:1], first: first, batches: batches}, r.programs...)
	after, err := found()
	return after - before, errors.Join(errBefore, errAsk, err)
}

// requests draws from the names by the variant's popularity.
func (v variant) requests(names []uint32) ([]uint32, error) {
	if v.zipf == 0 {
		return names, nil
	}
	zipf, err := pktgen.NewZipf(len(names), v.zipf)
	list := make([]uint32, v.listLen())
	for i := 0; i < len(list) && err == nil; i++ {
		list[i] = names[zipf.Rank(rand.Uint64())]
	}
	return list, err
}

// fillCosts fills the w̄ table with contents that nobody asks for.
func (r *rig) fillCosts() error {
	contents := make([]uint64, 4*r.config(r.names).WithDefaults().Costs)
	for i := range contents {
		contents[i] = rand.Uint64()
	}
	return r.node.PutCosts(contents, slices.Repeat([]float64{faceCost}, len(contents)))
}

// tally is what the timed cases are checked by.
type tally struct{ other, hits, forwarded, delivered, admitted, samplesLost uint64 }

func (t tally) since(a tally) tally {
	return tally{
		t.other - a.other, t.hits - a.hits, t.forwarded - a.forwarded,
		t.delivered - a.delivered, t.admitted - a.admitted, t.samplesLost - a.samplesLost,
	}
}

// tally also empties the ring, as the agent would.
func (r *rig) tally() (tally, error) {
	for samples := make([]ewma.Sample, 4096); ; {
		if n, err := r.node.ReadSamples(samples); err != nil {
			return tally{}, err
		} else if n == 0 {
			break
		}
	}
	c, err := r.node.Counters(len(peerMACs))
	if err != nil {
		return tally{}, err
	}
	return tally{
		c.NoFace.Total(loader.ReasonNotNDN),
		c.Faces[down].Total(loader.ReasonHit), c.Faces[down].Total(loader.ReasonForwarded),
		c.Faces[up].Total(loader.ReasonDelivered), c.Faces[up].Admitted + c.Faces[down].Admitted, c.Faces[up].SamplesLost,
	}, nil
}

// checked runs f, and fails unless every packet took the path that it was meant to.
func (r *rig) checked(want tally, f func() error) error {
	a, errBefore := r.tally()
	errRun := f()
	b, errAfter := r.tally()
	if err := errors.Join(errBefore, errRun, errAfter); err != nil {
		return err
	}
	got := b.since(a)
	if policies.IsFile(r.policy) { // whose gate may admit what it likes
		want.admitted = got.admitted
	}
	if got != want {
		return fmt.Errorf("%w: counted %+v, not %+v", errOffPath, got, want)
	}
	return nil
}

// netChecked times the node's programs, which are to do what the tally says.
func (r *rig) netChecked(p play, want tally) (t timing, err error) {
	err = r.checked(want, func() error {
		t, err = r.net(p, r.programs...)
		return err
	})
	return t, err
}
