package loader

import (
	"fmt"
	"testing"
	"time"

	"github.com/utilcache/utilcache/ndn"
)

func TestUsageAddsUp(t *testing.T) {
	t.Parallel()
	for name, change := range map[string]func(*Config){
		"slots":  storing("lce-lru", 256),
		"lrumap": storing("lce-lrumap", 256),
		"blocks": func(c *Config) { c.Policy, c.Capacity, c.Size = "lce-lru", 0, 256<<10 },
	} {
		t.Run(name, func(t *testing.T) {
			const contents = 600
			r := newTestNode(t, change)
			for i := range contents {
				name := fmt.Sprint("/", i)
				r.fetch(name, data(name, i))
			}
			// Newer Data for a stored name evicts nothing.
			r.expect(lan, interest("/599", func(i *ndn.Interest) { i.MustBeFresh = true }), ReasonForwarded)
			r.expect(wan, data("/599", 599), ReasonDelivered)
			r.expect(lan, interest("/waits"), ReasonForwarded)
			r.expect(app, interest("/waits"), ReasonAggregated)
			entries, err := r.Entries(nil)
			if err != nil || len(entries) == 0 || len(entries) == contents {
				t.Fatalf("%d entries, %v", len(entries), err)
			}
			want := Usage{Entries: len(entries), Evictions: int64(contents - len(entries)), Pending: 2}
			for _, e := range entries {
				want.Bytes += int64(e.Size)
			}
			if got, err := r.Usage(); err != nil || got != want {
				t.Errorf("got %+v, %v, want %+v", got, err, want)
			}
			r.wait(2 * time.Minute)
			if _, err := r.Erase(nil); err != nil {
				t.Fatal(err)
			}
			if got, err := r.Usage(); err != nil || got.Entries != 0 || got.Bytes != 0 || got.Pending != 0 {
				t.Errorf("after an erase and a wait: %+v, %v", got, err)
			}
		})
	}
}

func TestAnInterestIsPendingOnceHoweverManyHopsItTries(t *testing.T) {
	t.Parallel()
	r := newTestNode(t, noForwarder, severalHops)
	for _, hop := range []int{far, six, lan2} {
		r.goesTo(lan, "/many/a", hop)
		r.wait(time.Second / 2)
		if got, err := r.Usage(); err != nil || got.Pending != 1 {
			t.Errorf("%+v, %v", got, err)
		}
	}
}

func TestEachRequestIsCountedAsItsCoinFell(t *testing.T) {
	t.Parallel()
	eachCostMap(t, func(t *testing.T, policy string) {
		eachHook(t, func(t *testing.T, _ string, xmit func(*Config)) {
			r := newTestNode(t, storing(policy, 4096), xmit)
			if err := r.SetMaxCost(1000); err != nil {
				t.Fatal(err)
			}
			type tosses struct{ effective, noneffective uint64 }
			var misses, hits tosses
			note := func(in *tosses, o Outcome) bool {
				t.Helper()
				if o.ULC == nil || *o.ULC != 107 || o.EWMA == nil || *o.EWMA != 500 || o.Effective == nil {
					t.Fatal(o.Words())
				}
				if *o.Effective {
					in.effective++
				} else {
					in.noneffective++
				}
				return *o.Effective
			}
			for i := range 100 {
				name := fmt.Sprint("/", i)
				if err := r.PutCosts([]uint64{r.Hash(ndn.MustParseName(name))}, []float64{500}); err != nil {
					t.Fatal(err)
				}
				if o := r.expect(lan, interest(name), ReasonForwarded); o.ULC != nil || o.Effective != nil {
					t.Fatal(o.Words())
				}
				if note(&misses, r.expect(wan, stamped("", 7, data(name, 1)), ReasonDelivered)) {
					note(&hits, r.expect(lan, interest(name), ReasonHit))
				} else {
					r.expect(lan, interest(name), ReasonForwarded)
				}
			}
			c := r.counters().Faces
			if misses != (tosses{c[wan].Effective, c[wan].Noneffective}) || hits != (tosses{c[lan].Effective, c[lan].Noneffective}) {
				t.Errorf("traced misses %v and hits %v; counted %+v", misses, hits, c)
			}
			// The LRU map refreshes an entry whatever a coin would say.
			if misses.effective == 0 || misses.noneffective == 0 || hits.effective == 0 || (hits.noneffective == 0) != (policy == "u-lrumap") {
				t.Errorf("misses %v, hits %v", misses, hits)
			}
		})
	})
}
