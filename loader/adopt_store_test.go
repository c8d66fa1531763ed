package loader

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/utilcache/utilcache/internal/base/ulc"
	"github.com/utilcache/utilcache/internal/node/datapath"
	"github.com/utilcache/utilcache/internal/node/pin"
	"github.com/utilcache/utilcache/internal/node/store"
	"github.com/utilcache/utilcache/ndn"
)

func inBytes(policy string, size int64) func(*Config) {
	return func(c *Config) { c.Policy, c.Capacity, c.Size = policy, 0, size }
}

func (r *testNode) ok(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

// importFrom fills the node's store as Adopt does, from an earlier node or a file or both.
func (r *testNode) importFrom(earlier *testNode, path string, exclude ...[]byte) store.Outcome {
	r.t.Helper()
	adoption := pin.Adoption{Rebuilt: map[string]string{}}
	if earlier != nil {
		r.earlier, adoption.Rebuilt[pin.StorePart] = &pin.Predecessor{Handover: earlier.handover, Maps: earlier.maps}, "a test"
		defer func() { r.earlier = nil }()
	}
	var saved *store.File
	if path != "" {
		file, err := os.Open(path)
		r.ok(err)
		defer file.Close()
		saved, err = store.OpenFile(file)
		r.ok(err)
	}
	r.ok(r.importStore(Config{Exclude: exclude}, saved, &adoption))
	r.ok(r.RestoreCosts())
	return *r.Imported()
}

func (r *testNode) save() (path string) {
	r.t.Helper()
	var file bytes.Buffer
	_, err := r.Save(r.t.Context(), &file, false)
	r.ok(err)
	path = filepath.Join(r.t.TempDir(), "store")
	r.ok(os.WriteFile(path, file.Bytes(), 0o600))
	return path
}

func (r *testNode) storedNames() (names []string) {
	for _, e := range r.entries() {
		names = append(names, ndn.Name(e.Name).String())
	}
	slices.Sort(names)
	return names
}

// hitOverUDP checks every frame, whose checksums come from the entry.
func (w watchedNode) hitOverUDP(ask, want []byte) {
	w.t.Helper()
	if frames := w.arrive(w.from(app, ask)).out; len(frames) == 1 {
		w.sent(Outcome{Frame: frames[0]}, app, stamped("", 0, want))
	} else if _, got := w.reassembled(app, frames); !bytes.Equal(got, want) {
		w.t.Errorf("sent %.40x, want %.40x", got, want)
	}
}

// Each store passes its entries to the next, directly and by a file in turn, and each must serve them as the first did.
func TestEveryStoreTakesAnothersEntries(t *testing.T) {
	t.Parallel()
	packets := map[string][]byte{"/" + strings.Repeat("n", 500): nil}
	for _, size := range []int{0, 401, 500, 1300, 1381, 1460, 2777, 8000, 8700} {
		packets[fmt.Sprint("/", size)] = data(fmt.Sprint("/", size), size, freshFor(time.Hour))
	}
	plan := [][]byte{ndn.MustParseName("/prefix"), ndn.MustParseName("/prefix/a")}
	for name, packet := range packets {
		if plan = append(plan, ndn.MustParseName(name)); packet == nil {
			packets[name] = data(name, 10, freshFor(time.Hour))
		}
	}
	load := func(seed int, shape func(*Config)) *testNode {
		return newTestNode(t, shape, fewCosts, func(c *Config) { c.Seed, c.Unpaced = uint64(1+seed/2), true })
	}
	r := load(0, storing("utility", 256))
	for name, packet := range packets {
		r.fetch(name, packet)
	}
	r.expect(lan, interest("/prefix", canBePrefix), ReasonForwarded)
	r.expect(wan, data("/prefix/a", 10), ReasonDelivered)
	r.ok(r.PutCosts([]uint64{r.Hash(ndn.MustParseName("/0"))}, []float64{77.5}))
	want := r.entries()

	for i, shape := range []func(*Config){
		inBytes("utility", 1<<20), storing("u-lrumap", 512), inBytes("gdsf", 2<<20),
		func(c *Config) { c.Policy, c.Plan = "static", plan }, storing("lcu", 100), inBytes("u-lrumap", 8<<20), storing("lce-lru", 256),
	} {
		next := load(i, shape)
		var outcome store.Outcome
		if i%2 == 0 {
			outcome = next.importFrom(r, "")
			if next.hashKey == r.hashKey { // Adopt would share the table
				next.ok(next.CopyCosts(r.maps))
			}
		} else {
			outcome = next.importFrom(nil, r.save())
		}
		if r = next; outcome.Kept+outcome.Loaded != len(want) || outcome.LeftOut() != "none" {
			t.Fatalf("store %d: %+v", i, outcome)
		}
		got := r.entries()
		for _, w := range want {
			if !slices.ContainsFunc(got, func(e Entry) bool {
				return bytes.Equal(e.Key, w.Key) && e.Size == w.Size && e.ULC == w.ULC && e.EWMA == w.EWMA && e.Fresh <= w.Fresh && e.Fresh >= w.Fresh/2
			}) {
				t.Errorf("store %d lacks %+v", i, w)
			}
		}
		w := r.watched()
		for name, packet := range packets {
			w.hitOverUDP(interest(name, mustBeFresh), packet)
		}
		w.hitOverUDP(interest("/prefix", canBePrefix), data("/prefix/a", 10))
	}
}

func TestASmallerStoreKeepsTheBest(t *testing.T) {
	t.Parallel()
	r := newTestNode(t, storing("lce-lfu", 16), fewCosts)
	for _, c := range []struct {
		name           string
		cost, requests int
	}{{"/often", 100, 9}, {"/both", 400, 4}, {"/costly", 1000, 1}, {"/late", 100, 2}} {
		for range c.requests {
			r.request(c.name, uint32(c.cost))
		}
	}
	file := r.save()
	for policy, want := range map[string]string{
		"utility": "[/both /costly]", "lce-lfu": "[/both /often]", "lce-lru": "[/costly /late]", "gdsf": "[/both /costly]",
	} {
		next := newTestNode(t, storing(policy, 2), fewCosts)
		if outcome := next.importFrom(nil, file); fmt.Sprint(next.storedNames()) != want || outcome != (store.Outcome{Loaded: 2, DidNotFit: 2}) {
			t.Errorf("%s kept %v, want %v: %+v", policy, next.storedNames(), want, outcome)
		}
		if policy == "lce-lfu" {
			if next.request("/new", 100); fmt.Sprint(next.storedNames()) != want || next.entries()[0].Rank != 9 {
				t.Errorf("the counts are lost: %+v", next.entries())
			}
		}
	}
}

func TestASmallerLRUMapKeepsTheCostliest(t *testing.T) {
	t.Parallel()
	r := newTestNode(t, storing("lce-lru", 4096), fewCosts)
	const names, room = 1000, 512
	for i := range names {
		r.request(fmt.Sprint("/", i), uint32(100+names-i))
	}
	next := newTestNode(t, storing("u-lrumap", room), fewCosts)
	outcome, entries := next.importFrom(r, ""), next.entries()
	// A thread that moves to another CPU leaves up to a batch of free elements behind.
	if outcome.Kept != len(entries) || outcome.Kept+outcome.DidNotFit != names || outcome.Kept < room/2 {
		t.Fatalf("%d entries: %+v", len(entries), outcome)
	}
	for _, e := range entries {
		if e.ULC <= 100+names-room {
			t.Fatalf("it kept %v, which cost %d", ndn.Name(e.Name), e.ULC)
		}
	}
}

func TestAStoreInBytesKeepsTheMostForEachByteAndGoesOn(t *testing.T) {
	t.Parallel()
	r := newTestNode(t, inBytes("utility", 1<<20), fewCosts)
	for i := range 40 {
		r.fetch(fmt.Sprint("/large/", i), data(fmt.Sprint("/large/", i), 3000))
		r.fetch(fmt.Sprint("/small/", i), data(fmt.Sprint("/small/", i), 8))
	}
	next := newTestNode(t, inBytes("utility", 64<<10), fewCosts)
	outcome := next.importFrom(r, "")
	blocks := next.maps[datapath.MapShards].ValueSize() / 576
	if small, err := next.Entries(ndn.MustParseName("/small")); len(small) != 40 || outcome.DidNotFit == 0 || 40+6*(outcome.Kept-40) < int(blocks)-10 {
		t.Fatalf("%d small entries (%v) in %d blocks: %+v", len(small), err, blocks, outcome)
	}
	// The datapath must be able to free and reuse every block.
	if erased, err := next.Erase(nil); erased != outcome.Kept || err != nil {
		t.Fatal(erased, err)
	}
	for i := range 10 {
		name := fmt.Sprint("/new/", i)
		next.fetch(name, data(name, 3000))
	}
	if names := next.storedNames(); len(names) != 10 {
		t.Errorf("the erased entries left room for only %v", names)
	}
}

func TestWhatChangesDuringACopyDoesNotComeBack(t *testing.T) {
	t.Parallel()
	for _, shape := range []func(*Config){storing("lce-lru", 256), storing("u-lrumap", 512), inBytes("utility", 1<<20)} {
		r := newTestNode(t, shape, fewCosts)
		for _, name := range []string{"/kept", "/erased", "/replaced", "/filed", "/refetched", "/private/a"} {
			r.request(name, 100)
		}
		r.fetch("/large", data("/large", 1200))
		file := r.save()
		erase := func(name string) {
			_, err := r.Erase(ndn.MustParseName(name))
			r.ok(err)
		}
		erase("/filed")
		erase("/refetched")

		next := newTestNode(t, shape, fewCosts, func(c *Config) { c.MaxData = 1000 })
		next.importFrom(r, file, ndn.MustParseName("/private"))
		erase("/erased")
		r.request("/replaced", 100, mustBeFresh)
		r.request("/refetched", 100)
		next.ok(next.imported.reconcile())
		want := store.Outcome{Kept: 1, Loaded: 1, TooLarge: 2, Excluded: 2, Outdated: 6}
		if got := fmt.Sprint(next.storedNames()); got != "[/filed /kept]" || *next.Imported() != want {
			t.Errorf("the store has %s: %+v", got, next.Imported())
		}
	}
}

func TestACopyKeepsWhichProbesAreDue(t *testing.T) {
	t.Parallel()
	r, next := newTestNode(t, storing("lce-lru", 256), fewCosts), newTestNode(t, storing("u-lrumap", 512), fewCosts)
	r.request("/due", 100)
	r.ok(r.setProbeClock(ulc.Clock{Ticks: 3 * ulc.Round}))
	r.request("/priced", 100)
	next.importFrom(r, "")
	for name, due := range map[string]bool{"/due": true, "/priced": false} {
		if hit, fetched := next.exchange(name, 8, 100); !hit || fetched != due {
			t.Errorf("%s: hit %t, probed %t", name, hit, fetched)
		}
	}
}

func TestAnEraserLearnsOfATakeoverThatHasBegun(t *testing.T) {
	t.Parallel()
	u := newUpgrade(t)
	u.config.Capacity *= 2
	next := u.load()
	earlier, err := OpenPinned(u.dir)
	u.ok(err)
	defer earlier.Close()
	replaced := make(chan bool)
	go func() { replaced <- earlier.AwaitTakeover() == nil && earlier.Replaced() }()
	if u.serve(next); !<-replaced {
		t.Error("it would leave the copies in the new store")
	}
}

func TestTimeOnDiskCountsAgainstFreshness(t *testing.T) {
	t.Parallel()
	const onDisk = 200 * time.Millisecond // the nodes' own clocks stand still
	r, next := newTestNode(t, storing("lce-lru", 256), fewCosts), newTestNode(t, storing("u-lrumap", 512), fewCosts)
	brief, lasting := data("/brief", 8, freshFor(onDisk)), data("/lasting", 8, freshFor(time.Hour))
	r.fetch("/brief", brief)
	r.fetch("/lasting", lasting)
	file := r.save()
	time.Sleep(onDisk)
	next.importFrom(nil, file)
	next.expect(lan, interest("/lasting", mustBeFresh), ReasonHit)
	next.expect(lan, interest("/brief"), ReasonHit)
	next.expect(lan, interest("/brief", mustBeFresh), ReasonForwarded)
}
