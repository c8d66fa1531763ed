package pin

import (
	"slices"
	"testing"
	"unsafe"

	"github.com/cilium/ebpf/btf"

	"github.com/utilcache/utilcache/internal/node/datapath"
)

func TestEachCounterHasALastingName(t *testing.T) {
	var counters *btf.Struct
	spec, err := datapath.Spec()
	if err != nil {
		t.Fatal(err)
	}
	if err := spec.Types.TypeByName("counters", &counters); err != nil {
		t.Fatal(err)
	}
	for _, m := range counters.Members {
		word := btf.UnderlyingType(m.Type)
		for array, ok := word.(*btf.Array); ok; array, ok = word.(*btf.Array) {
			word = btf.UnderlyingType(array.Type)
		}
		if integer, ok := word.(*btf.Int); !ok || integer.Size != 8 {
			t.Errorf("counters.%s cannot be migrated: make it a u64, or an array of them", m.Name)
		}
	}
	if unique := slices.Compact(slices.Sorted(slices.Values(datapath.CounterNames))); len(unique) != int(unsafe.Sizeof(datapath.Counters{})/8) {
		t.Errorf("the words of struct counters lack names of their own: name each reason in datapath.ReasonNames\n%q", datapath.CounterNames)
	}
	for _, name := range firstLayout().Counters {
		if !slices.Contains(datapath.CounterNames, presentName(name)) {
			t.Errorf("counts are migrated by name, so an upgrade would lose %s: add it to formerNames", name)
		}
	}
}

// An earlier node's constants and runtime settings are read by position.
func TestConfigAndSettingsOnlyGrow(t *testing.T) {
	var c datapath.Config
	read := []uintptr{
		unsafe.Offsetof(c.HashKey), unsafe.Offsetof(c.Capacity), unsafe.Offsetof(c.Sets), unsafe.Offsetof(c.Ways),
		unsafe.Offsetof(c.WiderSets), unsafe.Offsetof(c.Hz), unsafe.Offsetof(c.Rank),
	}
	if want := []uintptr{0, 528, 532, 536, 540, 572, 577}; !slices.Equal(read, want) {
		t.Errorf("cache list reads a pinned node's struct config at %v, and the fields are now at %v: add fields after those", want, read)
	}
	for i, setting := range []datapath.Setting{datapath.SETTING_MAX_COST, datapath.SETTING_TRACE, datapath.SETTING_PREFIX_UNTIL, datapath.SETTING_EVENTS_LOST, datapath.SETTING_FRAG_MODE, datapath.SETTING_HOST_UNTIL, datapath.SETTING_CLOCK, datapath.SETTING_FIRST_FORWARDER, datapath.SETTING_PROBE_CLOCK, datapath.SETTING_WAIT_QUEUE, datapath.SETTINGS} {
		if int(setting) != i {
			t.Errorf("setting %d has become %d: add settings only just before SETTINGS, in C and in this list", i, setting)
		}
	}
}
