package datapath

import (
	"fmt"
	"reflect"
	"unsafe"

	"github.com/cilium/ebpf"
)

// HookNames are as users see them.
var HookNames = [HOOKS]string{HOOK_XDP: "xdp", HOOK_TC: "tc"}

// TableNames are as users see them. A table that is one map has its name.
var TableNames = [TABLES]string{
	TABLE_FACES: "faces", TABLE_REASSEMBLY: "reassembly", TABLE_DEAD_NONCES: "dead_nonces",
	TABLE_ROUND_TRIPS: "round_trips", TABLE_HOST_INTERESTS: "host_interests", TABLE_PEER_INTERESTS: "peer_interests",
	TABLE_ARRIVALS: "arrivals", TABLE_ARRIVAL_COSTS: "arrival_costs", TABLE_FIRST_SEEN: "first_seen",
	TABLE_NO_CACHE: "no_cache", TABLE_RECENT_HITS: "recent_hits",
}

// ReasonNames are as users see them.
var ReasonNames = [REASONS]string{
	HIT:            "hit",
	FORWARDED:      "forwarded",
	DELIVERED:      "delivered",
	AGGREGATED:     "aggregated",
	NACK_DELIVERED: "nack_delivered",
	REASSEMBLING:   "reassembling",
	LOOP:           "loop",
	HOP_LIMIT_ZERO: "hop_limit_zero",
	PENDING_FULL:   "pending_full",
	SEND_FAILED:    "send_failed",
	NOT_NDN:        "not_ndn",
	NO_FACE:        "no_face",
	NO_ROUTE:       "no_route",
	FACE_DOWN:      "face_down",
	UNSOLICITED:    "unsolicited",
	MALFORMED:      "malformed",
	BAD_CHECKSUM:   "bad_checksum",
	OVERSIZED:      "oversized",
	UNSUPPORTED:    "unsupported",
	LINK_CONTROL:   "link_control",
	FRAGMENT:       "fragment",
	NACK:           "nack",
	SCOPE:          "scope",
	HOP_LIMIT:      "hop_limit",
	UNLEASED:       "unleased",
}

// CounterNames names each word of this build's struct counters.
var CounterNames = func() (names []string) {
	for field := range reflect.TypeFor[Counters]().Fields() {
		switch {
		case field.Name == "Packets":
			names = append(names, PacketNames(HookNames[:], ReasonNames[:])...)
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

// PacketNames names the words of Counters.Packets.
func PacketNames(hooks, reasons []string) (names []string) {
	for _, hook := range hooks {
		for _, reason := range reasons {
			names = append(names, hook+"/"+reason)
		}
	}
	return names
}

// counterWords is the inverse of CounterNames.
var counterWords = func() map[string]int {
	words := map[string]int{}
	for i, name := range CounterNames {
		words[name] = i
	}
	return words
}()

// ReadCounters returns a face's counts on each CPU, from a map whose words have
// the given names. It leaves out those that this build does not know. The datapath counts in a
// row for each face; after a migration as many rows follow, with what earlier nodes had counted.
func ReadCounters(m *ebpf.Map, names []string, rows, id uint32) ([]Counters, error) {
	cpus, words := make([]Counters, ebpf.MustPossibleCPU()), make([][]uint64, ebpf.MustPossibleCPU())
	for cpu := range words {
		words[cpu] = make([]uint64, len(names))
	}
	for row := id; row < m.MaxEntries(); row += rows {
		if err := m.Lookup(row, words); err != nil {
			return nil, err
		}
		for from, name := range names {
			if to, known := counterWords[name]; known {
				for cpu := range cpus {
					cpus[cpu].words()[to] += words[cpu][from]
				}
			}
		}
	}
	return cpus, nil
}

func (c *Counters) words() []uint64 {
	return unsafe.Slice((*uint64)(unsafe.Pointer(c)), unsafe.Sizeof(*c)/8)
}

// Add adds each count of another.
func (c *Counters) Add(other *Counters) {
	for i, n := range other.words() {
		c.words()[i] += n
	}
}

// Named returns the counts above zero, by CounterNames.
func (c *Counters) Named() map[string]uint64 {
	named := map[string]uint64{}
	for i, n := range c.words() {
		if n > 0 {
			named[CounterNames[i]] = n
		}
	}
	return named
}

// CountersOf is the inverse of Named. It leaves out the names that this build does not know.
func CountersOf(named map[string]uint64) (c Counters) {
	for i, name := range CounterNames {
		c.words()[i] = named[name]
	}
	return c
}
