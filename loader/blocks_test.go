package loader

import (
	"fmt"
	"testing"
	"unsafe"

	"github.com/utilcache/utilcache/internal/base/policies"
	"github.com/utilcache/utilcache/internal/base/sets"
	"github.com/utilcache/utilcache/internal/node/datapath"
	"github.com/utilcache/utilcache/internal/testenv"
	"github.com/utilcache/utilcache/ndn"
)

// mapBytes is what all the maps of a front cache may come to take.
func mapBytes(t *testing.T, c Config) (total int64) {
	t.Helper()
	c.Faces = []Face{{Ifindex: 1, MTU: 1500, Open: true, LocalMAC: testFace(0, false, 0).LocalMAC}}
	spec, err := new(Node).prepare(c)
	if err != nil {
		t.Fatal(err)
	}
	for name, m := range spec.Maps {
		if size := int64(kernelElementSize(m)); onDemand(m) {
			total += int64(m.MaxEntries) * int64(elementSize(name, m))
		} else {
			total += int64(m.MaxEntries) * size
		}
	}
	return total
}

func TestSizeBoundsAllThatGrowsWithTheStore(t *testing.T) {
	t.Parallel()
	testenv.Root(t)
	for _, policy := range Policies() {
		if p, _ := policies.Find(policy); p.RankName == policies.Plan {
			continue
		}
		for _, size := range []int64{16 << 20, 500e6, 4 << 30} {
			c := Config{Policy: policy, Size: size}
			if grown := mapBytes(t, c) - mapBytes(t, Config{Policy: policy}); grown > size || grown < size/10*9 {
				t.Errorf("%s: a size of %d takes %d", policy, size, grown)
			}
			large := c.Entries()
			if shape := c.Shape(); shape.Shards > 0 {
				small := shape.Shards * (shape.ShardRoom / shape.Held(200))
				large = shape.Shards * (shape.ShardRoom / shape.Held(8000))
				if each := size / int64(small); each >= 800 {
					t.Errorf("%s: in %d bytes, a Data of 200 takes %d", policy, size, each)
				}
			}
			if each := size / int64(large); each >= 9600 {
				t.Errorf("%s: in %d bytes, a Data of 8,000 takes %d", policy, size, each)
			}
		}
	}
}

func TestTheModelHasTheKernelsSizes(t *testing.T) {
	t.Parallel()
	if sets.EntryHeader != unsafe.Offsetof(datapath.Entry{}.Data) || sets.ShardHeader != unsafe.Sizeof(datapath.Shard{}) {
		t.Error("package sets has other sizes than the datapath")
	}
}

func TestMemoryMovesBetweenSizes(t *testing.T) {
	t.Parallel()
	const size = 256 << 10
	for _, policy := range []string{"lce-lru", "utility"} {
		r := newTestNode(t, sized(policy, size))
		// Each turn's contents cost more, or a policy that counts would rightly keep the earlier ones.
		for turn, mix := range []struct{ content, count int }{{1300, size / 2500}, {100, size / 1000}, {700, size / 1800}} {
			hits := 0
			for lap := range 4 {
				for i := range mix.count {
					if hit, _ := r.exchange(fmt.Sprint("/", turn, "/", i), mix.content, 100<<(6*turn)); hit && lap == 3 {
						hits++
					}
				}
			}
			if hits < mix.count*9/10 {
				t.Errorf("%s: %d of %d contents of %d bytes hit", policy, hits, mix.count, mix.content)
			}
		}
	}
}

func TestNamesThatShareATagAreAllStored(t *testing.T) {
	t.Parallel()
	for _, store := range []func(*Config){storing("utility", 16), sized("utility", minSize)} {
		var shape sets.Shape
		r := newTestNode(t, store, func(c *Config) { shape = c.Shape() })
		byTag := map[uint64][]string{}
		var names []string
		for i := 0; len(names) < 3; i++ {
			name := fmt.Sprint("/", i)
			hash := r.Hash(ndn.MustParseName(name))
			key := hash>>32*uint64(shape.Sets())>>32<<16 | hash&0xffff
			byTag[key] = append(byTag[key], name)
			names = byTag[key]
		}
		for lap := range 2 {
			for _, name := range names {
				if hit := r.request(name, 100); hit != (lap == 1) {
					t.Errorf("lap %d of %v: a hit is %v for %s", lap, names, hit, name)
				}
			}
		}
	}
}
