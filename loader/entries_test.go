package loader

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/node/datapath"
	"github.com/utilcache/utilcache/internal/node/store"
	"github.com/utilcache/utilcache/ndn"
)

func (r *testNode) entries() []Entry {
	r.t.Helper()
	entries, err := r.Entries(nil)
	if err != nil {
		r.t.Fatal(err)
	}
	return entries
}

// fewCosts makes listing quick.
func fewCosts(c *Config) { c.Costs = 64 }

func TestEraseRemovesAPrefixFromEveryStore(t *testing.T) {
	t.Parallel()
	sizes := map[string]int{"/a": 10, "/a/1": 300, "/a/large": 1400, "/a/" + strings.Repeat("n", 400): 10, "/ab": 10, "/b/a": 10}
	for _, policy := range []string{"utility", "static", "lce-lrumap"} {
		t.Run(policy, func(t *testing.T) {
			r := newTestNode(t, storing(policy, 100), func(c *Config) {
				for name := range sizes {
					if policy == "static" {
						c.Plan = append(c.Plan, ndn.MustParseName(name))
					}
				}
			})
			for name, size := range sizes {
				r.fetch(name, data(name, size))
			}
			for range 2 {
				all := r.entries()
				for _, e := range all {
					if name := ndn.Name(e.Name).String(); e.Size != len(data(name, sizes[name])) || e.EWMA != 100 || e.Fresh != 0 {
						t.Errorf("%s is listed as %+v", name, e)
					}
				}
				if erased, err := r.Erase(ndn.MustParseName("/a")); len(all) != 6 || erased != 4 || err != nil || len(r.entries()) != 2 {
					t.Fatalf("erased %d of %d: %v", erased, len(all), err)
				}
				for name, size := range sizes {
					if name == "/ab" || name == "/b/a" {
						r.expect(lan, interest(name), ReasonHit)
					} else {
						r.fetch(name, data(name, size))
					}
				}
			}
		})
	}
}

func TestWhatIsEvictedHasTheLeastRank(t *testing.T) {
	t.Parallel()
	for _, policy := range []string{"utility", "lce-lru", "lce-lfu", "lcu"} {
		r := newTestNode(t, storing(policy, 8), fewCosts)
		zipf, evictions := rand.NewZipf(rand.New(rand.NewPCG(1, 2)), 1.1, 4, 40), 0
		for i := range 2400 {
			id := zipf.Uint64()
			var before []Entry
			if i < 100 || i > 2200 { // LCU ranks nothing in its first interval
				before = r.entries()
			}
			if r.request(fmt.Sprint("/", id), 100+uint32(id%5*50)) || before == nil {
				continue
			}
			after := r.entries()
			for _, e := range before {
				if slices.ContainsFunc(after, func(kept Entry) bool { return bytes.Equal(kept.Name, e.Name) }) {
					continue
				}
				evictions++
				// The request itself moves the clock, which takes up to a third off a rank of utility's.
				if least := slices.MinFunc(before, func(a, b Entry) int { return cmp.Compare(a.Rank, b.Rank) }).Rank; e.Rank > least && (policy != "utility" || e.Rank > 1.5*least) {
					t.Errorf("%s evicted rank %v, and the least was %v", policy, e.Rank, least)
				}
			}
		}
		if evictions == 0 {
			t.Errorf("%s evicted nothing", policy)
		}
	}
}

func TestListSaveAndEraseWhilePacketsFlow(t *testing.T) {
	t.Parallel()
	for policy, shape := range map[string]func(*Config){
		"slots": storing("lce-lru", 4), "the LRU map": storing("lce-lrumap", 4), "blocks": inBytes("lce-lru", 64<<10),
	} {
		r := newTestNode(t, shape, fewCosts)
		packets := map[string][]byte{}
		var frames [][]byte
		for i := range 60 { // more than the blocks hold
			name := fmt.Sprint("/", i, strings.Repeat("n", 100+6*i))
			packet := data(name, 100+40*i)
			packets[string(ndn.MustParseName(name))] = packet
			frames = append(frames, r.from(lan, interest(name)), r.from(wan, packet))
		}
		var stop atomic.Bool
		var traffic sync.WaitGroup
		traffic.Go(func() {
			for i := 0; !stop.Load(); i++ {
				frame := frames[i%len(frames)]
				if i%2 == 0 {
					frame[bytes.LastIndex(frame, []byte{10, 4})+2]++ // a new nonce
				}
				if _, err := r.progs[datapath.ProgXdpIngress].Run(&ebpf.RunOptions{Data: frame}); err != nil {
					t.Error(err)
				}
			}
		})
		for round, erased, saved := 0, 0, 0; (erased < 300 || saved < 300) && !t.Failed(); round++ {
			for _, e := range r.entries() {
				if len(packets[string(e.Name)]) != e.Size {
					t.Errorf("%s: a torn entry of %d bytes: %v", policy, e.Size, ndn.Name(e.Name))
				}
			}
			file, err := os.Open(r.save())
			r.ok(err)
			opened, err := store.OpenFile(file)
			r.ok(err)
			r.ok(errors.Join(opened.Each(func(e *store.Entry) error {
				if saved++; !bytes.Equal(e.Data, packets[string(e.Name)]) {
					t.Errorf("%s: a torn Data is saved: %v", policy, e.Name)
				}
				return nil
			}), file.Close()))
			count, err := r.Erase(nil)
			if erased += count; err != nil || round == 1_000_000 {
				t.Errorf("%s: erased %d: %v", policy, erased, err)
			}
		}
		stop.Store(true)
		traffic.Wait()
	}
}

func TestASlotOutlivesItsEraser(t *testing.T) {
	t.Parallel()
	r := newTestNode(t, storing("lce-lru", 1))
	r.request("/old", 100)
	slot, err := datapath.Mmap(r.maps[datapath.MapSlots])
	if err != nil {
		t.Fatal(err)
	}
	const heldByEraser = 1<<63 | 1
	binary.NativeEndian.PutUint64(slot, binary.NativeEndian.Uint64(slot)|heldByEraser)
	if erased, err := r.Erase(nil); erased != 1 || errors.Join(err, unix.Munmap(slot)) != nil {
		t.Fatal(erased, err)
	}
	if r.request("/new", 100) || !r.request("/new", 100) {
		t.Error("the slot stores nothing")
	}
}
