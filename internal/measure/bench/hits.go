package bench

import (
	"errors"
	"fmt"
	"sync"

	"github.com/utilcache/utilcache/loader"
)

const hitBatches = 128

func (v variant) hit(name string) measurement {
	return v.onRig(room*v.names, cases(unitTime, name), func(r *rig) error {
		p, err := r.fill(max(hitBatches, v.names/batch))
		if err != nil {
			return err
		}
		return r.repeat(func() error {
			baseline, errBare := r.net(p, r.BareHit)
			t, err := r.netChecked(p, tally{hits: p.packets()})
			if err = errors.Join(errBare, err); err == nil {
				r.cases[0].add(t.ns[0], baseline.ns[0])
			}
			return err
		})
	})
}

// twoCores compares hits on the same names from two threads with those from one. Both include the harness.
func (v variant) twoCores(name string) measurement {
	return v.onRig(room*v.names, cases(unitRate, name), func(r *rig) error {
		p, err := r.fill(len(bareStep{}.Ns))
		if err != nil {
			return err
		}
		second, err := r.newHarness(v, packet{make([]byte, v.size)})
		if err != nil {
			return err
		}
		for i := range uint32(p.listed) {
			var id uint32
			if err := errors.Join(r.NameList.Lookup(i, &id), second.NameList.Put(uint32(p.listed)-1-i, &id)); err != nil {
				return err
			}
		}
		rate := func(harnesses ...*harness) (sum float64, err error) {
			var threads sync.WaitGroup
			times, errs := make([]timing, len(harnesses)), make([]error, len(harnesses))
			for i, h := range harnesses {
				threads.Go(func() { times[i], errs[i] = h.time(p, r.programs...) })
			}
			threads.Wait()
			if err = errors.Join(errs...); err == nil {
				for _, t := range times {
					sum += 1e9 / t.ns[0]
				}
			}
			return sum, err
		}
		return r.repeat(func() error {
			return r.checked(tally{hits: 3 * p.packets()}, func() error {
				one, errOne := rate(r.harness)
				two, errTwo := rate(r.harness, second)
				r.cases[0].add(two, one)
				return errors.Join(errOne, errTwo)
			})
		})
	})
}

// stages times Interests that get further and further, against a whole hit.
// XDP counts nothing that it leaves to TC, so each is first injected to see where it stops.
func (v variant) stages() measurement {
	return v.onRig(room*v.names, cases(unitTime, "stage/face", "stage/parse", "stage/lookup+route"), func(r *rig) error {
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
		return r.repeat(func() error {
			hit, err := r.netChecked(p, tally{hits: p.packets()})
			for i := 0; i < len(frames) && err == nil; i++ {
				var t timing
				if t, err = r.netChecked(play{steps: []packet{{frames[i]}}, batches: p.batches, listed: p.listed}, tally{}); err == nil {
					r.cases[i].add(t.ns[0], hit.ns[0])
				}
			}
			return err
		})
	})
}
