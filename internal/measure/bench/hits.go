package bench

import (
	"errors"
	"sync"
)

const hitBatches = 128

// hit times Interests for stored names. The baseline looks a reply up in an array, grows the frame and copies the reply in.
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
