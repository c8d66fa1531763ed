package loader

import (
	"crypto/sha256"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/btf"

	"github.com/utilcache/utilcache/internal/base/policies"
	"github.com/utilcache/utilcache/internal/base/sets"
	"github.com/utilcache/utilcache/internal/node/datapath"
	"github.com/utilcache/utilcache/internal/node/pin"
)

// A digest is of a map's bytes, and of what C calls them.
type digest struct{ shape, names string }

// digests has each map at each of its versions.
var digests = map[string]digest{
	"slots 1":            {"b0572052", "ae34bf72"},
	"slots 2":            {"99d49bbb", "ead7bf5a"},
	"tails 1":            {"413c27a4", "4f53cda1"},
	"tails 2":            {"57b4ee7b", "4f53cda1"},
	"lrumap 2":           {"daf07e1e", "ead7bf5a"},
	"shards 1":           {"773fd05b", "7bb0b6d3"},
	"sets 1":             {"982d76dc", "a5c36f41"},
	"ghost_rows 1":       {"789d98ec", "37159bd7"},
	"lrumap 1":           {"764295d5", "ae34bf72"},
	"costs 1":            {"419c1743", "4f53cda1"},
	"cost_rows 1":        {"570a597d", "d57fb8c8"},
	"samples 1":          {"7b61a71d", "a4428b77"},
	"pit_buckets 1":      {"8dbb1794", "63e550a5"},
	"pit_records 2":      {"4229329b", "376dd571"},
	"pit_records 3":      {"39153fcd", "150e7c69"},
	"pit_overflow 1":     {"98a84c23", "b131b546"},
	"pit_digests 1":      {"8a400520", "4f53cda1"},
	"dead_nonces 1":      {"0fc3e916", "c5db2522"},
	"dead_nonces 2":      {"0fc3e916", "c5db2522"},
	"assembly_rows 1":    {"935feef0", "54636a7c"},
	"assemblies 2":       {"66635708", "5ffda117"},
	"assemblies 3":       {"e9ed3a09", "0253d9cd"},
	"more_assemblies 1":  {"d8d5c764", "0253d9cd"},
	".data.faces 2":      {"64450077", "34674192"},
	"assembly_rows 2":    {"f41224c2", "61c98eef"},
	"round_trips 1":      {"2bc2eae7", "66ae11f1"},
	"host_interests 1":   {"2bc2eae7", "66ae11f1"},
	"peer_interests 1":   {"2bc2eae7", "66ae11f1"},
	"arrivals 1":         {"2bc2eae7", "66ae11f1"},
	"arrival_costs 1":    {"2bc2eae7", "66ae11f1"},
	"first_seen 1":       {"2bc2eae7", "66ae11f1"},
	"no_cache 1":         {"2bc2eae7", "66ae11f1"},
	"fib 2":              {"e8219dcf", "7aceccf1"},
	"counters 1":         {"5408062a", "4f53cda1"},
	"runtime_settings 1": {"d18f8f14", "4f53cda1"},
	"events 1":           {"54289d2e", "bf58bb76"},
	"events 2":           {"d3a8bef4", "efc49771"},
	"events 3":           {"4e5aa359", "30490d86"},
}

// ownMaps are configuration or scratch: each node makes its own, and no other process reads them.
var ownMaps = []string{datapath.MapFaceIds, datapath.MapExcluded, datapath.MapPlan, datapath.MapPackets, datapath.MapFibKeys, datapath.MapCopies, datapath.MapLeaseSockets, datapath.MapRecentHits, datapath.MapPaths, datapath.MapFlows, datapath.MapAllowed, datapath.MapOwnAddresses}

// unhashed do not know names by their hash.
var unhashed = []string{datapath.MapFib, datapath.MapFaces, datapath.MapAssemblyRows, datapath.MapAssemblies, datapath.MapMoreAssemblies, datapath.MapRuntimeSettings, datapath.MapEvents}

// valueTypes names the struct in each map that declares none.
var valueTypes = map[string]string{
	datapath.MapShards: "shard", datapath.MapFaces: "face_table", datapath.MapSlots: "entry", datapath.MapLrumap: "entry", datapath.MapAssemblies: "partial", datapath.MapMoreAssemblies: "partial", datapath.MapSamples: "sample", datapath.MapEvents: "event",
}

// describe spells out a type's sizes, offsets and constants, and apart from them its names.
func describe(t btf.Type) (shape string, names []string) {
	var members []btf.Member
	switch t := btf.UnderlyingType(t).(type) {
	case *btf.Struct:
		members = t.Members
	case *btf.Union:
		members = t.Members
	case *btf.Array:
		shape, names = describe(t.Type)
	case *btf.Enum:
		for _, v := range t.Values {
			shape, names = fmt.Sprint(shape, " ", v.Value), append(names, v.Name)
		}
	}
	for _, m := range members {
		inner, innerNames := describe(m.Type)
		shape += fmt.Sprintf("@%d:%d %s", m.Offset, m.BitfieldSize, inner)
		names = append(append(names, m.Name), innerNames...)
	}
	size, _ := btf.Sizeof(t)
	return fmt.Sprintf("%d[%s]", size, shape), names
}

func digestOf(shape string, types ...btf.Type) digest {
	var names []string
	for _, t := range types {
		if t != nil {
			s, n := describe(t)
			shape, names = shape+s, append(names, n...)
		}
	}
	short := func(s string) string { return fmt.Sprintf("%x", sha256.Sum256([]byte(s)))[:8] }
	return digest{short(shape), short(fmt.Sprint(names))}
}

func testSpec(t *testing.T) *ebpf.CollectionSpec {
	t.Helper()
	spec, err := datapath.Spec()
	if err != nil {
		t.Fatal(err)
	}
	return spec
}

// The bits of w̄ and of a tag in a way of struct cost_row.
const costBits, tagBits = 40, 23

func mapDigest(t *testing.T, spec *ebpf.CollectionSpec, name string) digest {
	t.Helper()
	m := spec.Maps[name]
	shape := fmt.Sprint(m.Type, m.Flags, m.KeySize)
	if name == datapath.MapCounters { // its value is migrated
		return digestOf(fmt.Sprint(shape, pin.LeastFaceRows, pin.LeastFaceRows))
	}
	value := m.Value
	if typeName := valueTypes[name]; typeName != "" {
		var s *btf.Struct
		if err := spec.Types.TypeByName(typeName, &s); err != nil {
			t.Fatalf("map %s: %v; correct valueTypes, or add the type to struct exported", name, err)
		}
		value = s
	}
	// The bytes also depend on the hash, on where a name's entry lies, and on the unit of w̄.
	if key := newHashKey(1); !slices.Contains(unhashed, name) {
		shape += fmt.Sprint(" hash ", key.sum([]byte("a name of several words")))
	}
	shape += map[string]string{
		datapath.MapShards: fmt.Sprint(sets.Block, sets.EntryHeader),
		datapath.MapSlots:  fmt.Sprint(slotData), datapath.MapTails: fmt.Sprint(slotData),
		datapath.MapSets: fmt.Sprint(sets.CostScale), datapath.MapCosts: fmt.Sprint(sets.CostScale), datapath.MapRuntimeSettings: fmt.Sprint(sets.CostScale, datapath.TraceShift),
		datapath.MapCostRows: fmt.Sprint(sets.CostScale, costBits, tagBits),
	}[name]
	return digestOf(fmt.Sprint(shape, " value ", m.ValueSize), m.Key, value)
}

func TestEachLayoutHasItsVersion(t *testing.T) {
	t.Parallel()
	spec := testSpec(t)
	unsorted := maps.Clone(spec.Maps)
	layout, err := pin.OwnLayout()
	if err != nil {
		t.Fatal(err)
	}
	for name := range spec.Maps {
		if pin.PartOf(name) == "" && name != datapath.MapFaces && name != datapath.MapFib {
			continue
		}
		delete(unsorted, name)
		version, got := layout.Versions[name], mapDigest(t, spec, name)
		line := func(version int) string {
			return fmt.Sprintf(`"%s %d": {%q, %q},`, name, version, got.shape, got.names)
		}
		switch want, known := digests[fmt.Sprint(name, " ", version)]; {
		case version == 0:
			t.Errorf("map %s has no version: give it 1 in mapVersions, and add to digests\n%s", name, line(1))
		case !known:
			t.Errorf("map %s has a new version: add to digests\n%s", name, line(version))
		case got.shape != want.shape:
			t.Errorf("map %s has changed, and an upgrade would misread it. Give it %d in mapVersions, "+
				"which starts %q empty on an upgrade, and add to digests\n%s\n"+
				"Only if the change lies in bytes that were unused, and zero, keep the version and change its line to\n%s",
				name, version+1, pin.PartOf(name), line(version+1), line(version))
		case got.names != want.names:
			t.Errorf("map %s has other names for its fields. If its old bytes no longer mean the same, raise it in mapVersions. "+
				"Otherwise keep the version, and change its line in digests to\n%s", name, line(version))
		}
	}
	for name := range unsorted {
		if !slices.Contains(ownMaps, name) && !strings.HasPrefix(name, ".rodata") {
			t.Errorf("map %s is new: if it is to outlive a node, give it a part of its own in parts; if not, add it to ownMaps", name)
		}
	}
}

// A pinned node knows its rank by number.
func TestRanksKeepTheirNumbers(t *testing.T) {
	t.Parallel()
	for i, rank := range []string{"lrumap", "plan", "lru", "lfu", "lcu", "utility"} {
		if number, err := rankNumber(policies.Policy{RankName: rank}); err != nil || int(number) != i {
			t.Errorf("rank %s was %d and has become %d (%v): add ranks only at the end", rank, i, number, err)
		}
	}
}
