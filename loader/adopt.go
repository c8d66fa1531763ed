package loader

import (
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/base/policies"
)

// A part is maps that a node takes from its predecessor together or not at
// all. Both nodes use them while the programs are swapped. A map that is in no
// part is configuration, and each node has its own.
type part struct {
	name   string
	hashed bool // whether it knows names by their hash
	maps   []string
}

const (
	storePart = "store"
	costsPart = "cost estimates"
	facesPart = "on-demand faces and leases"
	tracePart = "trace"

	pendingPart = "pending Interests"
	noncesPart  = "dead nonces"
	piecesPart  = "fragments"
)

var storeMaps = []string{bpfMapSlots, bpfMapTails, bpfMapSets, bpfMapGhostRows, bpfMapLrumap}

var parts = []part{
	{storePart, true, storeMaps},
	{costsPart, true, costMaps},
	{"cost samples", true, []string{bpfMapSamples}},
	{pendingPart, true, []string{bpfMapPendingBuckets, bpfMapPendingRecords, bpfMapPendingAnnexes, bpfMapPendingDigests}},
	{noncesPart, true, []string{bpfMapDeadNonces}},
	{piecesPart, false, []string{bpfMapAssemblyRows, bpfMapAssemblies, bpfMapMoreAssemblies}},
	{"round trips", true, []string{bpfMapRoundTrips}},
	{"the host's Interests", true, []string{bpfMapHostInterests}},
	{"first sights", true, []string{bpfMapPeerInterests, bpfMapArrivals, bpfMapArrivalCosts, bpfMapFirstSeen, bpfMapNoCache}},
	{"counters", false, []string{bpfMapCounters}},
	{"knobs", false, []string{bpfMapKnobs}},
	{tracePart, false, []string{bpfMapEvents}},
}

// A handover is what a node tells its successor, and other processes, so that they can read its maps.
type handover struct {
	HashKey hashKey `json:"hash_key"`
	Seed    uint64  `json:"seed"`
	// Meanings holds, by part, the settings that its bytes depend on besides the sizes of its maps.
	Meanings map[string]string `json:"meanings"`
	Faces    []faceRecord      `json:"faces"` // in the order of Config.Faces
	LastID   uint32            `json:"last_id"`
	Layout   layout            `json:"layout"`

	NoRouter  bool   `json:"no_router,omitempty"` // it has no pending table to speak of
	EventRing uint32 `json:"event_ring"`          // the bytes of the ring that a watcher is to bring
	FaceRows  uint32 `json:"face_rows"`           // configured faces have numbers below this
	OnDemand  uint32 `json:"on_demand"`           // the slots for on-demand faces

	indexes []int // in Faces, by number
}

// Adoption says what a node took from the one that it is to replace.
type Adoption struct {
	Adopted []string          // parts of the state, such as "store"
	Rebuilt map[string]string // the earlier node's other parts, each with the reason
}

// Load is the package's Load, for a node that is to replace the one in s. It
// shares whatever state means the same to both, and migrates counters and knobs
// that are laid out otherwise. The earlier node serves on until Attach.
func (s *State) Load(c Config) (*Node, Adoption, error) {
	adoption := Adoption{Rebuilt: map[string]string{}}
	var earlier *handover
	if s != nil {
		if m, err := s.readMeta(); err == nil {
			earlier = &m.Handover
		} else if !errors.Is(err, fs.ErrNotExist) {
			adoption.Rebuilt["everything"] = err.Error()
		}
	}
	var faces *faceMigration
	if earlier != nil {
		var err error
		if faces, err = s.openFaces(earlier); err != nil {
			adoption.Rebuilt[facesPart] = err.Error()
		} else {
			adoption.Adopted = append(adoption.Adopted, facesPart)
		}
	}
	n, spec, err := prepare(c, earlier, faces)
	if err != nil {
		return nil, adoption, errors.Join(err, (&migration{faces: faces}).close())
	}
	shared := map[string]*ebpf.Map{}
	defer closeMaps(shared)
	if earlier != nil {
		for _, p := range parts {
			if !slices.ContainsFunc(p.maps, s.hasMap) {
				continue // the earlier build had no such state to lose
			}
			if earlier.NoRouter != n.handover.NoRouter && slices.Contains([]string{pendingPart, noncesPart, piecesPart}, p.name) {
				continue // no Interest has waited there, or none will
			}
			if opened, err := s.openPart(p, spec, earlier, &n.handover); err != nil {
				adoption.Rebuilt[p.name] = err.Error()
			} else {
				adoption.Adopted = append(adoption.Adopted, p.name)
				maps.Copy(shared, opened)
			}
		}
		n.migration.take(shared, spec, earlier, n.handover.FaceRows)
	}
	earlierCosts := takeCosts(shared, spec)
	defer closeMaps(earlierCosts)
	if err := n.load(spec, shared); err != nil {
		return nil, adoption, errors.Join(err, n.migration.close())
	}
	if shared[bpfMapCounters] != nil {
		err = n.clearCounters()
	}
	if faces != nil {
		n.beginFaces(faces)
	}
	if err := errors.Join(err, n.migrate(), n.migrateCosts(earlierCosts)); err != nil {
		return nil, adoption, errors.Join(err, n.Close())
	}
	return n, adoption, nil
}

func (s *State) hasMap(name string) bool {
	_, err := os.Stat(s.path(nodeDir, mapsDir, name))
	return !errors.Is(err, fs.ErrNotExist)
}

// openPart opens a part's pinned maps, or says why they are of no use.
func (s *State) openPart(p part, spec *ebpf.CollectionSpec, earlier, now *handover) (map[string]*ebpf.Map, error) {
	if p.hashed && earlier.HashKey != now.HashKey {
		return nil, errors.New("the seed has changed")
	}
	if was, is := earlier.Meanings[p.name], now.Meanings[p.name]; was != is {
		return nil, fmt.Errorf("it was for %s, and is now for %s", was, is)
	}
	if err := earlier.Layout.check(p.maps...); err != nil {
		return nil, err
	}
	if p.name == tracePart && !slices.Equal(earlier.Layout.Reasons, now.Layout.Reasons) {
		return nil, errors.New("its events number the reasons otherwise")
	}
	if p.name == costsPart { // a migration takes any size
		return s.openCosts()
	}
	opened := map[string]*ebpf.Map{}
	for _, name := range p.maps {
		m, err := s.openUnpinned(name)
		opened[name] = m
		if err == nil && name == bpfMapLrumap { // the capacity is the same, whatever room was added for CPUs
			spec.Maps[name].MaxEntries = m.MaxEntries()
		}
		if err == nil && name == bpfMapGhostRows {
			err = keepGhosts(spec, m)
		}
		if err == nil && name != bpfMapCounters && name != bpfMapKnobs { // a migration takes any size
			err = spec.Maps[name].Compatible(m)
		}
		if err != nil {
			closeMaps(opened)
			return nil, fmt.Errorf("map %s: %w", name, err)
		}
	}
	return opened, nil
}

// openUnpinned opens a map of the node that serves, and forgets its path:
// pinning it for the next node would otherwise move it away from this one.
func (s *State) openUnpinned(name string) (*ebpf.Map, error) {
	pinned, err := ebpf.LoadPinnedMap(s.path(nodeDir, mapsDir, strings.ReplaceAll(name, ".", dotEscape)), nil)
	if err != nil {
		return nil, err
	}
	defer pinned.Close()
	fd, err := unix.FcntlInt(uintptr(pinned.FD()), unix.F_DUPFD_CLOEXEC, 1)
	if err != nil {
		return nil, err
	}
	return ebpf.NewMapFromFD(fd)
}

func closeMaps(all map[string]*ebpf.Map) {
	for _, m := range all {
		m.Close()
	}
}

func meanings(c Config) map[string]string {
	policy := c.Policy
	// In a set, the gate decides what a way remembers. The LRU map remembers nothing.
	if c.policy().RankName == policies.LRUMap {
		policy = "lrumap"
	}
	store := fmt.Sprintf("policy %s, capacity %d, max_data %d", policy, c.Capacity, c.MaxData)
	if c.policy().RankName == policies.Plan {
		plan, _ := json.Marshal(c.Plan) // bytes always encode
		digest := sha256.Sum256(plan)
		store += fmt.Sprintf(", plan %x", digest[:8])
	}
	return map[string]string{storePart: store}
}
