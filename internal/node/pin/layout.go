package pin

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/utilcache/utilcache/internal/node/datapath"
)

// mapVersions numbers the layout of each pinned map. A new build takes over the maps that
// an earlier one pinned, though never the reverse, so a change to the C must follow these rules:
//
//   - If the new build would misread a map's old bytes, raise the map's number. On upgrade it then starts
//     empty, with the maps that are grouped with it in parts (adopt.go). A command that needs it refuses an older node.
//   - The content store must survive every upgrade, so package store has to read each of its earlier layouts.
//   - New counters, reasons and runtime settings need no new number, because they are migrated.
//   - Maps and counters are matched by name. If you rename one, add it to formerNames.
//   - Add fields to struct config, and new runtime settings, only at the end: an earlier node's are read by position.
//
// The tests in layout_test.go, here and in package loader, check these rules and say what to edit.
var mapVersions = map[string]int{
	datapath.MapShards:          1,
	datapath.MapSlots:           2,
	datapath.MapTails:           2,
	datapath.MapSets:            1,
	datapath.MapGhostRows:       1,
	datapath.MapLrumap:          2,
	datapath.MapCosts:           1,
	datapath.MapCostRows:        1,
	datapath.MapSamples:         1,
	datapath.MapPitBuckets:      1,
	datapath.MapPitRecords:      3,
	datapath.MapPitOverflow:     1,
	datapath.MapAssemblyRows:    2,
	datapath.MapAssemblies:      3,
	datapath.MapMoreAssemblies:  1,
	datapath.MapRoundTrips:      1,
	datapath.MapHostInterests:   1,
	datapath.MapPeerInterests:   1,
	datapath.MapArrivals:        1,
	datapath.MapArrivalCosts:    1,
	datapath.MapFirstSeen:       1,
	datapath.MapNoCache:         1,
	datapath.MapPitDigests:      1,
	datapath.MapDeadNonces:      2,
	datapath.MapFaces:           2,
	datapath.MapFib:             2,
	datapath.MapCounters:        1,
	datapath.MapRuntimeSettings: 1,
	datapath.MapEvents:          3,
}

// A Layout says how the build that loaded a node arranged its maps.
type Layout struct {
	Versions map[string]int `json:"versions"` // by map; 1 if not given
	Counters []string       `json:"counters"` // the name of each word of struct counters
	Reasons  []string       `json:"reasons"`  // by number
	Config   span           `json:"config"`
}

// A span is where a variable lies in a data section.
type span struct {
	Section string `json:"section"`
	Offset  uint32 `json:"offset"`
	Size    uint32 `json:"size"`
}

// OwnLayout returns this build's.
func OwnLayout() (Layout, error) {
	spec, err := datapath.Spec()
	if err != nil {
		return Layout{}, err
	}
	config := spec.Variables[datapath.VarConfig]
	return Layout{mapVersions, datapath.CounterNames, datapath.ReasonNames[:], span{config.SectionName, config.Offset, config.Size()}}, nil
}

// formerNames has what releases called the maps and counters that have another name now.
var formerNames = map[string]string{
	"pending_buckets": datapath.MapPitBuckets, "pending_records": datapath.MapPitRecords, "pending_annexes": datapath.MapPitOverflow,
	"pending_digests": datapath.MapPitDigests, "knobs": datapath.MapRuntimeSettings, "UlcDoubted": "UlcOverLimit", "Withheld": "Bypassed",
}

// presentName also knows an element of an array, as NAME/INDEX.
func presentName(name string) string {
	whole, _, _ := strings.Cut(name, "/")
	return cmp.Or(formerNames[whole], whole) + name[len(whole):]
}

func (l *Layout) rename() {
	versions := map[string]int{}
	for name, version := range l.Versions {
		versions[presentName(name)] = version
	}
	l.Versions = versions
	for i, name := range l.Counters {
		l.Counters[i] = presentName(name)
	}
}

// firstLayout is that of a node whose meta has firstFormat, which records none.
func firstLayout() Layout {
	counts := []string{"InterestsSent", "DataSent", "NacksSent", "CostPaid", "CostSaved", "Admitted", "NotAdmitted", "SamplesLost", "UlcDoubted"}
	reasons := []string{
		"", "hit", "forwarded", "delivered", "nack_delivered", "aggregated", "reassembling", "loop", "hop_limit_zero",
		"pending_full", "send_failed", "not_ndn", "no_face", "no_route", "face_down", "unsolicited", "malformed",
		"bad_checksum", "oversized", "unsupported", "link_control", "fragment", "nack", "scope", "hop_limit",
	}
	return Layout{
		Counters: append(counts, datapath.PacketNames([]string{"xdp", "tc"}, reasons)...),
		Reasons:  reasons,
		Config:   span{".rodata", 0, 8776},
	}
}

// Check refuses maps that this build would misread.
func (l Layout) Check(maps ...string) error {
	for _, name := range maps {
		if was, is := cmp.Or(l.Versions[name], 1), mapVersions[name]; was != is {
			return fmt.Errorf("%w: map %s has layout %d and this utilcache reads layout %d", ErrLayout, name, was, is)
		}
	}
	return nil
}

// IsFirst reports whether some maps all have the layout that they began with.
func (l Layout) IsFirst(maps ...string) bool {
	return !slices.ContainsFunc(maps, func(name string) bool { return l.Versions[name] > 1 })
}

// Reason turns the node's number for a reason into this build's, or into 0.
func (l Layout) Reason(number uint8) datapath.Reason {
	if int(number) >= len(l.Reasons) {
		return 0
	}
	return datapath.Reason(max(slices.Index(datapath.ReasonNames[:], l.Reasons[number]), 0))
}
