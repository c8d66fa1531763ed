package pin

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"time"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/node/datapath"
	"github.com/utilcache/utilcache/internal/node/ewma"
)

// A part is a group of maps that a node takes from its predecessor together or not at all. Both
// nodes use them while the programs are swapped, so the new node delivers the Data for an Interest
// that the old one forwarded. A map that is in no part is configuration, and each node has its own.
type part struct {
	name   string
	hashed bool // whether it knows names by their hash
	maps   []string
}

// The names of parts.
const (
	StorePart = "store"
	CostsPart = "cost estimates"
	FacesPart = "on-demand faces and leases"
	tracePart = "trace"

	PendingPart   = "pending Interests"
	NoncesPart    = "dead nonces"
	fragmentsPart = "fragments"
)

// StoreMaps hold the content store.
var StoreMaps = []string{datapath.MapShards, datapath.MapSlots, datapath.MapTails, datapath.MapSets, datapath.MapGhostRows, datapath.MapLrumap}

var parts = []part{
	{StorePart, true, StoreMaps},
	{CostsPart, true, ewma.Maps},
	{"cost samples", true, []string{datapath.MapSamples}},
	{PendingPart, true, []string{datapath.MapPitBuckets, datapath.MapPitRecords, datapath.MapPitOverflow, datapath.MapPitDigests}},
	{NoncesPart, true, []string{datapath.MapDeadNonces}},
	{fragmentsPart, false, []string{datapath.MapAssemblyRows, datapath.MapAssemblies, datapath.MapMoreAssemblies}},
	{"round trips", true, []string{datapath.MapRoundTrips}},
	{"the host's Interests", true, []string{datapath.MapHostInterests}},
	{"freshness", true, []string{datapath.MapPeerInterests, datapath.MapArrivals, datapath.MapArrivalCosts, datapath.MapFirstSeen, datapath.MapNoCache}},
	{"counters", false, []string{datapath.MapCounters}},
	{"runtime settings", false, []string{datapath.MapRuntimeSettings}},
	{tracePart, false, []string{datapath.MapEvents}},
}

// A Handover is what a node tells its successor, and other processes, so that they can read its maps.
type Handover struct {
	HashKey [len(datapath.Config{}.HashKey)]uint64 `json:"hash_key"`
	Seed    uint64                                 `json:"seed"`
	// Meanings holds, by part, the settings that its bytes depend on besides the sizes of its maps.
	Meanings map[string]string `json:"meanings"`
	Faces    []FaceRecord      `json:"faces"` // in the order of Config.Faces
	LastID   uint32            `json:"last_id"`
	Layout   Layout            `json:"layout"`

	NoRouter  bool   `json:"no_router,omitempty"` // it has no PIT to speak of
	EventRing uint32 `json:"event_ring"`          // the bytes of the ring that a watcher is to bring
	FaceRows  uint32 `json:"face_rows"`           // configured faces have numbers below this
	OnDemand  uint32 `json:"on_demand"`           // the slots for on-demand faces
	Turnover  int64  `json:"turnover,omitempty"`  // the part of the counters of evictions that is not this store's
	// Removed is what the removed faces of a node that follows had counted, by datapath.CounterNames.
	Removed map[string]uint64 `json:"removed,omitempty"`
}

// FaceRecord ties a face to its number in the datapath, where 0 stands for
// none. Pending records and counters hold these numbers, so a face keeps its own from node to node.
type FaceRecord struct {
	ID   uint32 `json:"id"`
	Name string `json:"name"`
	Ends string `json:"ends"` // by which it is known if it is renamed
}

// LeastFaceRows is the step in which a node makes room for the numbers of configured faces.
const LeastFaceRows = 256

// Adoption says what a node took from the one that it is to replace.
type Adoption struct {
	Adopted []string          // parts of the state, such as "store"
	Rebuilt map[string]string // the earlier node's other parts, each with the reason
}

// Record notes that a part was adopted, unless there is a reason why not.
func (a *Adoption) Record(part string, whyNot error) {
	if whyNot != nil {
		a.Rebuilt[part] = whyNot.Error()
	} else {
		a.Adopted = append(a.Adopted, part)
	}
}

// PartOf names the part that a map is in, if any.
func PartOf(name string) string {
	if i := slices.IndexFunc(parts, func(p part) bool { return slices.Contains(p.maps, name) }); i >= 0 {
		return parts[i].name
	}
	return ""
}

// A Predecessor is the node that a new one is to replace.
type Predecessor struct {
	Handover
	Maps datapath.Maps
	// CopyStore keeps Share from sharing the store, even if it could.
	CopyStore bool
	takeover  *State // its directory; see View.AwaitTakeover
}

// Close lets go of the node, and ends the takeover.
func (p *Predecessor) Close() {
	p.Maps.Close()
	p.takeover.Close()
}

// Predecessor opens the node in s. It returns nil if there is none. The caller closes it.
func (s *State) Predecessor() (*Predecessor, error) {
	if s == nil {
		return nil, nil
	}
	m, err := s.ReadMeta()
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	maps, err := s.Maps()
	if err != nil {
		return nil, err
	}
	takeover, err := openDir(s.path(nodeDir))
	if err != nil {
		maps.Close()
		return nil, err
	}
	// A view holds the lock for an instant. One that is suspended just then must not hold up the node.
	for try := 0; takeover.flock(unix.LOCK_EX) != nil && try < 10; try++ {
		time.Sleep(time.Millisecond)
	}
	return &Predecessor{Handover: m.Handover, Maps: maps, takeover: takeover}, nil
}

// Share returns the maps that the new node takes as they are, and fits spec to them. The
// Migration brings over those that mean the same to both nodes but are laid out otherwise.
func (p *Predecessor) Share(spec *ebpf.CollectionSpec, now *Handover, adoption *Adoption) (datapath.Maps, *Migration) {
	shared := datapath.Maps{}
	for _, part := range parts {
		if !slices.ContainsFunc(part.maps, func(name string) bool { return p.Maps[name] != nil }) {
			continue // the earlier build had no such state to lose
		}
		if p.NoRouter != now.NoRouter && slices.Contains([]string{PendingPart, NoncesPart, fragmentsPart}, part.name) {
			continue // no Interest has waited there, or none will
		}
		err := p.check(part, spec, now)
		adoption.Record(part.name, err)
		for _, name := range part.maps {
			if err == nil && p.Maps[name] != nil {
				shared[name] = p.Maps[name]
			}
		}
	}
	return shared, newMigration(shared, spec, &p.Handover, now.FaceRows)
}

// check says why a part is of no use, if so.
func (p *Predecessor) check(part part, spec *ebpf.CollectionSpec, now *Handover) error {
	if part.name == StorePart && p.CopyStore {
		return errors.New("it is to be copied")
	}
	if part.hashed && p.HashKey != now.HashKey {
		return errors.New("the seed has changed")
	}
	if was, is := p.Meanings[part.name], now.Meanings[part.name]; was != is {
		return fmt.Errorf("it was for %s, and is now for %s", was, is)
	}
	if err := p.Layout.Check(part.maps...); err != nil {
		return err
	}
	if part.name == tracePart && !slices.Equal(p.Layout.Reasons, now.Layout.Reasons) {
		return errors.New("its events number the reasons otherwise")
	}
	for _, name := range part.maps {
		if err := fit(spec, name, p.Maps[name]); err != nil {
			return fmt.Errorf("map %s: %w", name, err)
		}
	}
	return nil
}

func fit(spec *ebpf.CollectionSpec, name string, m *ebpf.Map) error {
	switch {
	case name == datapath.MapCounters || name == datapath.MapRuntimeSettings || slices.Contains(ewma.Maps, name):
		return nil // a migration takes any size
	case m == nil:
		return fs.ErrNotExist
	case name == datapath.MapLrumap: // the capacity is the same, whatever room was added for CPUs
		spec.Maps[name].MaxEntries = m.MaxEntries()
	}
	err := spec.Maps[name].Compatible(m)
	if size := spec.Maps[name].MaxEntries; err != nil && size != m.MaxEntries() { // as after a resize, which is no fault
		return fmt.Errorf("its size changes from %d to %d", m.MaxEntries(), size)
	}
	return err
}
