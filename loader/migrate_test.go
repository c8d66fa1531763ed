package loader

import (
	"encoding/binary"
	"errors"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cilium/ebpf"

	"github.com/utilcache/utilcache/internal/base/sets"
	"github.com/utilcache/utilcache/internal/netlab"
	"github.com/utilcache/utilcache/internal/node/attach"
	"github.com/utilcache/utilcache/internal/node/datapath"
	"github.com/utilcache/utilcache/internal/node/pin"
	"github.com/utilcache/utilcache/internal/testenv"
)

// upgrade is a state directory in which one node follows another.
type upgrade struct {
	*testing.T
	ns     *netlab.Namespace
	dir    string
	state  *pin.State
	config Config
}

func newUpgrade(t *testing.T) *upgrade {
	t.Helper()
	u := &upgrade{T: t, ns: testenv.Namespace(t), dir: testenv.BPFFS(t)}
	near, _, err := netlab.Veth(netlab.End{Namespace: u.ns, Name: "eth0"}, netlab.End{Namespace: u.ns, Name: "far"}, 0)
	u.ok(err)
	face := testFace(0, false, 1)
	face.Name, face.Ifindex = "kept", near.Index
	u.config = Config{Capacity: 16, Pending: 64, Costs: 64, Forwarder: ForwarderAbsent, Router: true, Faces: []Face{face}}
	u.state, err = pin.Lock(u.dir)
	u.ok(err)
	t.Cleanup(func() { u.state.Close() })
	u.serve(u.load())
	return u
}

// load requires that just the named parts are rebuilt.
func (u *upgrade) load(rebuilt ...string) *Node {
	u.Helper()
	n, adoption, err := Adopt(u.state, u.config, nil)
	u.ok(err)
	u.Cleanup(func() { n.Close() })
	if !slices.Equal(slices.Sorted(maps.Keys(adoption.Rebuilt)), rebuilt) {
		u.Fatalf("rebuilt %q, want only %q", adoption.Rebuilt, rebuilt)
	}
	return n
}

func (u *upgrade) serve(n *Node) {
	u.Helper()
	u.ok(u.ns.Do(func() error {
		a, err := n.Attach(u.config.Faces, attach.Options{State: u.state, Description: []byte("{}")})
		if err == nil {
			a.Close()
		}
		return err
	}))
}

func (u *upgrade) ok(err error) {
	u.Helper()
	if err != nil {
		u.Fatal(err)
	}
}

func (u *upgrade) mapPath(name string) string { return filepath.Join(u.dir, "node", "maps", name) }

// disguise makes the pinned node look like another build's, and opens it.
func (u *upgrade) disguise(change func(*pin.Layout)) *Node {
	u.Helper()
	m, err := u.state.ReadMeta()
	u.ok(err)
	change(&m.Handover.Layout)
	u.ok(u.state.Publish(m))
	p, err := OpenPinned(u.dir)
	u.ok(err)
	u.Cleanup(p.Close)
	return p.Node
}

func (u *upgrade) replaceMap(name string, kind ebpf.MapType, words, entries int) *ebpf.Map {
	u.Helper()
	m, err := ebpf.NewMap(&ebpf.MapSpec{Type: kind, KeySize: 4, ValueSize: uint32(8 * words), MaxEntries: uint32(entries)})
	u.ok(err)
	u.Cleanup(func() { m.Close() })
	path := u.mapPath(name)
	u.ok(errors.Join(os.Remove(path), m.Pin(path)))
	return m
}

// otherCounters gives the node fewer counters, in another order, and one that this
// build lacks. count sets a face's to multiples of a number that differs by CPU.
func (u *upgrade) otherCounters() (view *Node, count func(id uint32, base uint64)) {
	names := []string{"CostSaved", "Retired", "tc/scope", "tc/hit", "Admitted"}
	m := u.replaceMap(datapath.MapCounters, ebpf.PerCPUArray, len(names), pin.LeastFaceRows)
	return u.disguise(func(l *pin.Layout) { l.Counters = names }), func(id uint32, base uint64) {
		cpus := make([][5]uint64, ebpf.MustPossibleCPU())
		for cpu := range cpus {
			n := base * uint64(cpu+1)
			cpus[cpu] = [5]uint64{n, 2 * n, 3 * n, 4 * n, 5 * n}
		}
		u.ok(m.Put(id, cpus))
	}
}

// migrated is what count gives a face, in this build's layout.
func migrated(base uint64) []datapath.Counters {
	cpus := make([]datapath.Counters, ebpf.MustPossibleCPU())
	for cpu := range cpus {
		c, unit := &cpus[cpu], base*uint64(cpu+1)
		c.CostSaved, c.Packets[datapath.HOOK_TC][ReasonScope], c.Packets[datapath.HOOK_TC][ReasonHit], c.Admitted = unit, 3*unit, 4*unit, 5*unit
	}
	return cpus
}

// wantCounts checks the last face for what count gave it.
func (u *upgrade) wantCounts(n *Node, base uint64) {
	u.Helper()
	faces := len(n.handover.Faces)
	want := migrated(base)
	got, err := datapath.ReadCounters(n.maps[datapath.MapCounters], n.handover.Layout.Counters, n.handover.FaceRows, n.faceID(faces-1))
	u.ok(err)
	totals, err := n.Counters(faces)
	u.ok(err)
	if !slices.Equal(got, want) || !reflect.DeepEqual(totals.Faces[faces-1], sumCounters(want)) {
		u.Fatalf("totals are %+v, want %+v; by CPU\n got %v\nwant %v", totals.Faces[faces-1], sumCounters(want), got, want)
	}
}

func TestCountersMigrateByName(t *testing.T) {
	t.Parallel()
	u := newUpgrade(t)
	old, count := u.otherCounters()
	count(0, 1)
	count(1, 10)
	u.wantCounts(old, 10)

	n := u.load()
	u.wantCounts(n, 10)
	// Both nodes count while the programs are swapped.
	count(1, 12)
	u.ok(n.maps[datapath.MapCounters].Put(uint32(1), migrated(100)))
	u.serve(n)
	u.wantCounts(n, 112)
	if c, err := n.Counters(0); err != nil || c.NoFace.Admitted == 0 {
		t.Errorf("what came by no face is lost: %+v, %v", c, err)
	}

	// The migrated counts last through a reload, and through a further migration.
	n = u.load()
	u.serve(n)
	u.wantCounts(n, 112)
	u.disguise(func(l *pin.Layout) { l.Counters[slices.Index(l.Counters, "NacksSent")] = "Retired" })
	n = u.load()
	u.serve(n)
	u.wantCounts(n, 112)

	// They do not pass to a new face that gets the number of a removed one.
	m, err := u.state.ReadMeta()
	u.ok(err)
	m.Handover.Faces, m.Handover.LastID = nil, 0
	u.ok(u.state.Publish(m))
	u.wantCounts(u.load(), 0)
}

func TestRenamedMapsAndCountersAreAdopted(t *testing.T) {
	t.Parallel()
	u := newUpgrade(t)
	was := u.load()
	u.serve(was)
	counts := make([]datapath.Counters, ebpf.MustPossibleCPU())
	counts[0].UlcOverLimit, counts[0].Bypassed[datapath.BYPASS_TAPPED] = 3, 5
	u.ok(errors.Join(was.maps[datapath.MapCounters].Put(uint32(1), counts), was.SetMaxCost(900)))
	renamed := strings.NewReplacer("pit_overflow", "pending_annexes", "pit_", "pending_", "runtime_settings", "knobs", "UlcOverLimit", "UlcDoubted", "Bypassed", "Withheld")
	for name := range was.maps {
		if former := renamed.Replace(name); former != name {
			u.ok(os.Rename(u.mapPath(name), u.mapPath(former)))
		}
	}
	view := u.disguise(func(l *pin.Layout) {
		for name, version := range maps.Clone(l.Versions) {
			delete(l.Versions, name)
			l.Versions[renamed.Replace(name)] = version
		}
		for i, name := range l.Counters {
			l.Counters[i] = renamed.Replace(name)
		}
	})
	for _, n := range []*Node{view, u.load()} {
		c, err := n.Counters(1)
		most, errMost := n.MaxCost()
		if u.ok(errors.Join(err, errMost)); c.Faces[0].UlcOverLimit != 3 || c.Faces[0].Bypassed[datapath.BYPASS_TAPPED] != 5 || most != 900 {
			t.Errorf("w̄max is %v, and the counters %+v", most, c.Faces[0])
		}
		if u.mapID(n, datapath.MapPitRecords) != u.mapID(was, datapath.MapPitRecords) {
			t.Error("the PIT was not adopted")
		}
	}
}

func (u *upgrade) mapID(n *Node, name string) ebpf.MapID {
	info, err := n.maps[name].Info()
	u.ok(err)
	id, _ := info.ID()
	return id
}

func TestNewFaceMigratesNoCounts(t *testing.T) {
	t.Parallel()
	u := newUpgrade(t)
	_, count := u.otherCounters()
	count(2, 10)
	added := testFace(1, false, 1)
	added.Ifindex = u.config.Faces[0].Ifindex
	u.config.Faces = append(u.config.Faces, added)
	n := u.load()
	u.serve(n)
	u.wantCounts(n, 0)
}

func TestSettingsSurviveAnotherLength(t *testing.T) {
	t.Parallel()
	for _, length := range []datapath.Setting{datapath.SETTING_PREFIX_UNTIL + 1, datapath.SETTINGS + 1} {
		u := newUpgrade(t)
		old := u.replaceMap(datapath.MapRuntimeSettings, ebpf.Array, 1, int(length))
		u.ok(old.Put(datapath.SETTING_MAX_COST, uint64(900*sets.CostScale)))
		n := u.load()
		if got, err := n.MaxCost(); got != 900 {
			t.Errorf("w̄max is %v (%v), want 900", got, err)
		}
		// Of what changes during the swap, the new node's own value stands.
		u.ok(errors.Join(old.Put(datapath.SETTING_PREFIX_UNTIL, uint64(7)), n.SetMaxCost(500)))
		u.serve(n)
		var until uint64
		u.ok(n.maps[datapath.MapRuntimeSettings].Lookup(datapath.SETTING_PREFIX_UNTIL, &until))
		if got, err := n.MaxCost(); got != 500 || until != 7 {
			t.Errorf("w̄max is %v (%v) and the prefix search ends at %d, want 500 and 7", got, err, until)
		}
	}
}

func TestACopiedStoreKeepsItsBestGhosts(t *testing.T) {
	t.Parallel()
	u := newUpgrade(t)
	spec := testSpec(t).Maps[datapath.MapGhostRows].Copy()
	spec.MaxEntries = 128 // as a release has, and four times today's
	m, err := ebpf.NewMap(spec)
	u.ok(err)
	defer m.Close()
	path := u.mapPath(datapath.MapGhostRows)
	u.ok(errors.Join(os.Remove(path), m.Pin(path)))
	row := func(most uint16) (ghosts [8]sets.History) {
		for i := range uint16(8) {
			ghosts[i] = sets.History{Count: most - i, Check: 1000 + most - i}
		}
		return ghosts
	}
	u.ok(errors.Join(m.Put(uint32(5), row(10)), m.Put(uint32(5+64), row(30)), m.Put(uint32(6), row(20))))
	n := u.load()
	for index, want := range map[uint32][8]sets.History{4: {}, 5: row(30), 6: row(20)} {
		var got [8]sets.History
		if err := n.maps[datapath.MapGhostRows].Lookup(index, &got); err != nil || got != want {
			t.Errorf("row %d is %v (%v), want %v", index, got, err, want)
		}
	}
}

func TestAnotherLayoutCostsOnlyItsPart(t *testing.T) {
	t.Parallel()
	u := newUpgrade(t)
	u.ok(os.Remove(u.mapPath(datapath.MapRoundTrips))) // as if the build had no such map
	old := u.disguise(func(l *pin.Layout) { l.Versions[datapath.MapPitRecords]++; l.Versions[datapath.MapFaces]++ })
	n := u.load(pin.FacesPart, "pending Interests")
	for name := range n.handover.Layout.Versions {
		// Each node has a FIB of its own, made from its configuration.
		fresh := slices.Contains([]string{datapath.MapFib, datapath.MapPitBuckets, datapath.MapPitRecords, datapath.MapPitOverflow, datapath.MapPitDigests, datapath.MapFaces}, name)
		if name != datapath.MapRoundTrips && (u.mapID(n, name) != u.mapID(old, name)) != fresh {
			t.Errorf("map %s: shared is %t", name, fresh)
		}
	}
}

func TestReadersRefuseOnlyWhatTheyWouldMisread(t *testing.T) {
	t.Parallel()
	u := newUpgrade(t)
	own, err := pin.OwnLayout()
	u.ok(err)
	for name, refusing := range map[string]string{
		datapath.MapFaces: "", datapath.MapSets: "list erase", datapath.MapCosts: "list", datapath.MapCounters: "count", datapath.MapRuntimeSettings: "max trace", datapath.MapEvents: "trace",
	} {
		n := u.disguise(func(l *pin.Layout) { l.Versions = maps.Clone(own.Versions); l.Versions[name]++ })
		errs := map[string]error{}
		_, errs["list"] = n.Entries(nil)
		_, errs["erase"] = n.Erase(nil)
		_, errs["count"] = n.Counters(1)
		_, errs["max"] = n.MaxCost()
		tracer, err := Trace(u.dir, 1)
		if errs["trace"] = err; err == nil {
			u.ok(tracer.Close())
		}
		for reader, err := range errs {
			if want := strings.Contains(refusing, reader); (err != nil) != want || want && !strings.Contains(err.Error(), "map "+name+" has layout") {
				t.Errorf("with another layout of %s, %s gives %v", name, reader, err)
			}
		}
	}
}

func TestEventsAndConstantsOfAnotherBuild(t *testing.T) {
	t.Parallel()
	u := newUpgrade(t)
	n := u.disguise(func(l *pin.Layout) {
		l.Reasons = []string{"", "scope", "retired"}
		l.Config.Size = uint32(len(hashKey{})*8 + 4) // it ends with the capacity
	})
	if c, err := n.constants(); err != nil || *c != (datapath.Config{HashKey: n.hashKey, Capacity: 16}) {
		t.Errorf("a shorter config is misread: %v", err)
	}
	for number, want := range []Reason{0, ReasonScope, 0, 0} {
		record, err := binary.Append(nil, binary.NativeEndian, datapath.Event{Reason: uint8(number)})
		u.ok(err)
		if e, err := n.decodeEvent(record, time.Now()); err != nil || e.Reason != want {
			t.Errorf("reason %d is read as %v (%v), want %v", number, e.Reason, err, want)
		}
	}
	u.load("trace")
}
