package loader

import (
	"cmp"
	"fmt"
	"reflect"
	"slices"
)

// mapVersions numbers the layout of each map that outlives a node. A number rises
// when the old bytes would be misread, and then the map's part starts empty.
// New counters, reasons and knobs need no new number: they are migrated.
var mapVersions = map[string]int{
	bpfMapSlots:          1,
	bpfMapTails:          1,
	bpfMapSets:           1,
	bpfMapGhostRows:      1,
	bpfMapLrumap:         1,
	bpfMapCosts:          1,
	bpfMapCostRows:       1,
	bpfMapSamples:        1,
	bpfMapPendingBuckets: 1,
	bpfMapPendingRecords: 3,
	bpfMapPendingAnnexes: 1,
	bpfMapAssemblyRows:   2,
	bpfMapAssemblies:     3,
	bpfMapMoreAssemblies: 1,
	bpfMapRoundTrips:     1,
	bpfMapHostInterests:  1,
	bpfMapPeerInterests:  1,
	bpfMapArrivals:       1,
	bpfMapArrivalCosts:   1,
	bpfMapFirstSeen:      1,
	bpfMapNoCache:        1,
	bpfMapPendingDigests: 1,
	bpfMapDeadNonces:     2,
	facesMap:             2,
	bpfMapCounters:       1,
	bpfMapKnobs:          1,
	bpfMapEvents:         2,
}

// A layout says how the build that loaded a node arranged its maps.
type layout struct {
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

func ownLayout() (layout, error) {
	spec, err := parsedSpec()
	if err != nil {
		return layout{}, err
	}
	config := spec.Variables[bpfVarConfig]
	return layout{mapVersions, counterNames, reasonNames[:], span{config.SectionName, config.Offset, config.Size()}}, nil
}

// firstLayout is that of a node whose meta has firstFormat, which records none.
func firstLayout() layout {
	counts := []string{"InterestsSent", "DataSent", "NacksSent", "CostPaid", "CostSaved", "Admitted", "NotAdmitted", "SamplesLost", "UlcDoubted"}
	reasons := []string{
		"", "hit", "forwarded", "delivered", "nack_delivered", "aggregated", "reassembling", "loop", "hop_limit_zero",
		"pending_full", "send_failed", "not_ndn", "no_face", "no_route", "face_down", "unsolicited", "malformed",
		"bad_checksum", "oversized", "unsupported", "link_control", "fragment", "nack", "scope", "hop_limit",
	}
	return layout{
		Counters: append(counts, packetNames([]string{"xdp", "tc"}, reasons)...),
		Reasons:  reasons,
		Config:   span{".rodata", 0, 8776},
	}
}

// counterNames names each word of this build's struct counters.
var counterNames = func() (names []string) {
	for field := range reflect.TypeFor[bpfCounters]().Fields() {
		switch {
		case field.Name == "Packets":
			names = append(names, packetNames(hookNames[:], reasonNames[:])...)
		case field.Type.Kind() == reflect.Uint64:
			names = append(names, field.Name)
		default:
			for i := range field.Type.Size() / 8 {
				names = append(names, fmt.Sprint(field.Name, "/", i))
			}
		}
	}
	return names
}()

func packetNames(hooks, reasons []string) (names []string) {
	for _, hook := range hooks {
		for _, reason := range reasons {
			names = append(names, hook+"/"+reason)
		}
	}
	return names
}

// check refuses maps that this build would misread.
func (l layout) check(maps ...string) error {
	for _, name := range maps {
		if was, is := cmp.Or(l.Versions[name], 1), mapVersions[name]; was != is {
			return fmt.Errorf("%w: map %s has layout %d and this utilcache reads layout %d", errLayout, name, was, is)
		}
	}
	return nil
}

// reason turns the node's number for a reason into this build's, or into 0.
func (l layout) reason(number uint8) Reason {
	if int(number) >= len(l.Reasons) {
		return 0
	}
	return Reason(max(slices.Index(reasonNames[:], l.Reasons[number]), 0))
}

// canRead is check for a node that another build may have pinned.
func (n *Node) canRead(maps ...string) error {
	if err := n.handover.Layout.check(maps...); err != nil {
		return fmt.Errorf("%w; %s", err, layoutRemedy)
	}
	return nil
}
