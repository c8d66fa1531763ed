package loader

import (
	"encoding/binary"
	"errors"
	"maps"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cilium/ebpf"

	"github.com/utilcache/utilcache/internal/testenv"
)

// upgrade is a state directory in which one node follows another.
type upgrade struct {
	*rig
	dir    string
	state  *State
	config Config
}

func newUpgrade(t *testing.T) *upgrade {
	t.Helper()
	u := &upgrade{rig: newRig(t, 0), dir: testenv.BPFFS(t)}
	face := testFace(0, false, 1)
	face.Name, face.Ifindex = "kept", u.faces[0].Ifindex
	u.config = Config{Capacity: 16, Pending: 64, Costs: 64, Forwarder: ForwarderAbsent, Router: true, Faces: []Face{face}}
	var err error
	u.state, err = LockState(u.dir)
	u.ok(err)
	t.Cleanup(func() { u.state.Close() })
	u.serve(u.load())
	return u
}

// load requires that just the named parts are rebuilt.
func (u *upgrade) load(rebuilt ...string) *Node {
	u.Helper()
	n, adoption, err := u.state.Load(u.config)
	u.ok(err)
	u.Cleanup(func() { n.Close() })
	if !slices.Equal(slices.Sorted(maps.Keys(adoption.Rebuilt)), rebuilt) {
		u.Fatalf("rebuilt %q, want only %q", adoption.Rebuilt, rebuilt)
	}
	return n
}

func (u *upgrade) serve(n *Node) {
	u.Helper()
	a, err := u.attach(n, u.config.Faces, AttachOptions{State: u.state, Description: []byte("{}")})
	u.ok(err)
	a.Close()
}

// disguise makes the pinned node look like another build's, and opens it.
func (u *upgrade) disguise(change func(*layout)) *Node {
	u.Helper()
	m, err := u.state.readMeta()
	u.ok(err)
	change(&m.Handover.Layout)
	u.ok(u.state.writeMeta(nodeDir, m))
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
	path := u.state.path(nodeDir, mapsDir, name)
	u.ok(errors.Join(os.Remove(path), m.Pin(path)))
	return m
}

// otherCounters gives the node fewer counters, in another order, and one that this
// build lacks. count sets a face's to multiples of a number that differs by CPU.
func (u *upgrade) otherCounters() (view *Node, count func(id uint32, base uint64)) {
	names := []string{"CostSaved", "Retired", "tc/scope", "tc/hit", "Admitted"}
	m := u.replaceMap(bpfMapCounters, ebpf.PerCPUArray, len(names), leastFaceRows)
	return u.disguise(func(l *layout) { l.Counters = names }), func(id uint32, base uint64) {
		cpus := make([][5]uint64, ebpf.MustPossibleCPU())
		for cpu := range cpus {
			n := base * uint64(cpu+1)
			cpus[cpu] = [5]uint64{n, 2 * n, 3 * n, 4 * n, 5 * n}
		}
		u.ok(m.Put(id, cpus))
	}
}

// migrated is what count gives a face, in this build's layout.
func migrated(base uint64) []bpfCounters {
	cpus := make([]bpfCounters, ebpf.MustPossibleCPU())
	for cpu := range cpus {
		c, unit := &cpus[cpu], base*uint64(cpu+1)
		c.CostSaved, c.Packets[bpfHookHOOK_TC][ReasonScope], c.Packets[bpfHookHOOK_TC][ReasonHit], c.Admitted = unit, 3*unit, 4*unit, 5*unit
	}
	return cpus
}

// wantCounts checks the last face for what count gave it.
func (u *upgrade) wantCounts(n *Node, base uint64) {
	u.Helper()
	faces := len(n.handover.Faces)
	want := migrated(base)
	got, err := readCounters(n.maps[bpfMapCounters], n.handover.Layout.Counters, n.handover.FaceRows, n.faceID(faces-1))
	u.ok(err)
	totals, err := n.Counters(faces)
	u.ok(err)
	if !slices.Equal(got, want) || !reflect.DeepEqual(totals.Faces[faces-1], sumCounters(want)) {
		u.Fatalf("totals are %+v, want %+v; by CPU\n got %v\nwant %v", totals.Faces[faces-1], sumCounters(want), got, want)
	}
}

func TestCountersMigrateByName(t *testing.T) {
	u := newUpgrade(t)
	old, count := u.otherCounters()
	count(0, 1)
	count(1, 10)
	u.wantCounts(old, 10)

	n := u.load()
	u.wantCounts(n, 10)
	// Both nodes count while the programs are swapped.
	count(1, 12)
	u.ok(n.maps[bpfMapCounters].Put(uint32(1), migrated(100)))
	u.serve(n)
	u.wantCounts(n, 112)
	if c, err := n.Counters(0); err != nil || c.NoFace.Admitted == 0 {
		t.Errorf("what came by no face is lost: %+v, %v", c, err)
	}

	// The migrated counts last through a reload, and through a further migration.
	n = u.load()
	u.serve(n)
	u.wantCounts(n, 112)
	u.disguise(func(l *layout) { l.Counters[slices.Index(l.Counters, "NacksSent")] = "Retired" })
	n = u.load()
	u.serve(n)
	u.wantCounts(n, 112)

	// They do not pass to a new face that gets the number of a removed one.
	m, err := u.state.readMeta()
	u.ok(err)
	m.Handover.Faces, m.Handover.LastID = nil, 0
	u.ok(u.state.writeMeta(nodeDir, m))
	u.wantCounts(u.load(), 0)
}

func TestNewFaceMigratesNoCounts(t *testing.T) {
	u := newUpgrade(t)
	_, count := u.otherCounters()
	count(2, 10)
	added := testFace(1, false, 1)
	added.Ifindex = u.faces[0].Ifindex
	u.config.Faces = append(u.config.Faces, added)
	n := u.load()
	u.serve(n)
	u.wantCounts(n, 0)
}

func TestKnobsSurviveAnotherLength(t *testing.T) {
	for _, length := range []bpfKnob{bpfKnobKNOB_PREFIX_UNTIL + 1, bpfKnobKNOBS + 1} {
		u := newUpgrade(t)
		old := u.replaceMap(bpfMapKnobs, ebpf.Array, 1, int(length))
		u.ok(old.Put(bpfKnobKNOB_MAX_COST, fixedCost(900)))
		n := u.load()
		if got, err := n.MaxCost(); got != 900 {
			t.Errorf("w̄max is %v (%v), want 900", got, err)
		}
		// Of what changes during the swap, the new node's own value stands.
		u.ok(errors.Join(old.Put(bpfKnobKNOB_PREFIX_UNTIL, uint64(7)), n.SetMaxCost(500)))
		u.serve(n)
		var until uint64
		u.ok(n.maps[bpfMapKnobs].Lookup(bpfKnobKNOB_PREFIX_UNTIL, &until))
		if got, err := n.MaxCost(); got != 500 || until != 7 {
			t.Errorf("w̄max is %v (%v) and the prefix search ends at %d, want 500 and 7", got, err, until)
		}
	}
}

func TestAdoptedStoreKeepsAllItsGhosts(t *testing.T) {
	u := newUpgrade(t)
	pinRows := func(rows uint32) {
		spec := testSpec(t).Maps[bpfMapGhostRows].Copy()
		spec.MaxEntries = rows
		m, err := ebpf.NewMap(spec)
		u.ok(err)
		defer m.Close()
		path := u.state.path(nodeDir, mapsDir, bpfMapGhostRows)
		u.ok(errors.Join(os.Remove(path), m.Pin(path)))
	}
	pinRows(128)
	n := u.load()
	constants, err := n.constants()
	u.ok(err)
	if rows := n.maps[bpfMapGhostRows].MaxEntries(); rows != 128 || constants.GhostRows != 128 {
		t.Errorf("the node has %d rows and uses %d, want 128", rows, constants.GhostRows)
	}
	pinRows(100)
	u.load("store")
}

func TestAnotherLayoutCostsOnlyItsPart(t *testing.T) {
	u := newUpgrade(t)
	id := func(n *Node, name string) ebpf.MapID {
		info, err := n.maps[name].Info()
		u.ok(err)
		id, _ := info.ID()
		return id
	}
	u.ok(os.Remove(u.state.path(nodeDir, mapsDir, bpfMapRoundTrips))) // as if the build had no such map
	old := u.disguise(func(l *layout) { l.Versions[bpfMapPendingRecords]++; l.Versions[facesMap]++ })
	n := u.load(facesPart, "pending Interests")
	for name := range mapVersions {
		fresh := slices.Contains([]string{bpfMapPendingBuckets, bpfMapPendingRecords, bpfMapPendingAnnexes, bpfMapPendingDigests, facesMap}, name)
		if name != bpfMapRoundTrips && (id(n, name) != id(old, name)) != fresh {
			t.Errorf("map %s: shared is %t", name, fresh)
		}
	}
}

func TestReadersRefuseOnlyWhatTheyWouldMisread(t *testing.T) {
	u := newUpgrade(t)
	for name, refusing := range map[string]string{
		facesMap: "", bpfMapSets: "list erase", bpfMapCosts: "list", bpfMapCounters: "count", bpfMapKnobs: "max trace", bpfMapEvents: "trace",
	} {
		n := u.disguise(func(l *layout) { l.Versions = maps.Clone(mapVersions); l.Versions[name]++ })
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
	u := newUpgrade(t)
	n := u.disguise(func(l *layout) {
		l.Reasons = []string{"", "scope", "retired"}
		l.Config.Size = uint32(len(hashKey{})*8 + 4) // it ends with the capacity
	})
	if c, err := n.constants(); err != nil || *c != (bpfConfig{HashKey: n.hashKey, Capacity: 16}) {
		t.Errorf("a shorter config is misread: %v", err)
	}
	for number, want := range []Reason{0, ReasonScope, 0, 0} {
		record, err := binary.Append(nil, binary.NativeEndian, bpfEvent{Reason: uint8(number)})
		u.ok(err)
		if e, err := n.decodeEvent(record, time.Now()); err != nil || e.Reason != want {
			t.Errorf("reason %d is read as %v (%v), want %v", number, e.Reason, err, want)
		}
	}
	u.load(tracePart)
}
