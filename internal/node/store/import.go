package store

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"slices"
	"strings"

	"github.com/utilcache/utilcache/internal/base/sets"
	"github.com/utilcache/utilcache/internal/node/datapath"
)

// A source is a Store or a File.
type source interface {
	Each(func(*Entry) error) error
	read(at uint64, e *Entry) (bool, error)
}

// A fate is what became of an entry that an Import was offered.
type fate uint8

const (
	noRoom fate = iota
	stored
	tooLarge
	excluded
	unplanned
	otherForwarder
	outdated
	fates
)

// A candidate is all that is held of an entry while the best are chosen. Its Data stays in the source.
type candidate struct {
	hash        uint64 // in the new store
	at, version uint64 // in the source; once it is stored, at is in the new store
	mean        uint64
	idle        float32
	saving      float32 // count × w̄, as the new store weighs that
	count, size uint16
	fate        fate
	fromFile    bool
	due         bool
	estimated   bool
}

// An Import fills a new store with the best of what an earlier store and a file hold:
//
//  1. Offer and OfferFile list the candidates.
//  2. Fill has the new store's policy choose among them, and copies the Data of those.
//  3. Reconcile drops what the earlier store, which serves all the while, has since replaced or lost.
type Import struct {
	to         *Store
	exclude    [][]byte
	earlier    *Store
	file       *File
	candidates []candidate
	span       float64 // the requests that all counts are out of
	refused    [fates]int
	renumber   uint32 // turns the file's numbers for forwarders into the node's
	entry      Entry

	// Contents and Means are the w̄ of stored entries that the new node's table cannot have taken over.
	Contents []uint64
	Means    []float64
}

// NewImport starts to fill a store that is empty, and that no packet reaches until Fill has returned.
func NewImport(to *Store, exclude [][]byte) *Import { return &Import{to: to, exclude: exclude} }

// Offer adds the entries of an earlier store on this host, or on an error none. It must stay open until the last Reconcile.
func (im *Import) Offer(earlier *Store) error {
	before := *im
	im.earlier = earlier
	err := earlier.Each(func(e *Entry) error { im.offer(e, false); return nil })
	if err != nil {
		*im = before
	}
	return err
}

// OfferFile adds those of a file. One forwarder's Data is for the first that the node sees. With
// several, the first to be seen may be any, so each is known by what its socket is bound to.
func (im *Import) OfferFile(f *File) error {
	const setting = datapath.SETTING_FIRST_FORWARDER
	first, err := im.to.setting(setting)
	if err != nil {
		return err
	}
	several := f.end.Forwarder != 0 && im.to.Config.Front != 0
	if im.file = f; several && first != 0 {
		im.renumber = uint32(first ^ f.end.Forwarder)
	}
	if err := f.start(im.to); err != nil {
		return err
	}
	if err := f.Each(func(e *Entry) error { im.offer(e, true); return nil }); err != nil || !several || first != 0 {
		return err
	}
	if first, err = im.to.setting(setting); first != 0 && first != f.end.Forwarder {
		return errors.New("the node saw its first forwarder during the load; try again")
	}
	return errors.Join(err, im.to.Maps.Set(setting, f.end.Forwarder))
}

func (im *Import) offer(e *Entry, fromFile bool) {
	if fromFile {
		e.Forwarder ^= im.renumber
	}
	switch config := im.to.Config; {
	case e.isUnder(im.exclude):
		im.refused[excluded]++
	case e.Forwarder != 0 && config.Front == 0:
		im.refused[otherForwarder]++
	case e.Size > int(config.MaxData):
		im.refused[tooLarge]++
	default:
		im.span += float64(e.Span)
		im.candidates = append(im.candidates, candidate{
			hash: im.to.hashOf(e), at: e.at, version: e.version, mean: e.Mean, idle: e.Idle,
			count: max(e.Count, 1), size: uint16(e.Size), fromFile: fromFile, due: e.due, estimated: e.Estimated,
		})
	}
}

// Fill writes the new store.
func (im *Import) Fill() error {
	// Of two with one name, the earlier node's is newer than the file's, and so is the one that was read later.
	slices.SortFunc(im.candidates, func(a, b candidate) int {
		switch {
		case a.hash != b.hash:
			return cmp.Compare(a.hash, b.hash)
		case a.fromFile == b.fromFile:
			return cmp.Compare(b.at, a.at)
		case a.fromFile:
			return 1
		}
		return -1
	})
	unique := im.candidates[:0]
	for _, c := range im.candidates {
		if last := len(unique) - 1; last >= 0 && unique[last].hash == c.hash {
			unique[last].count = max(unique[last].count, c.count)
			im.refused[outdated]++
		} else {
			unique = append(unique, c)
		}
	}
	for i := range unique {
		c := &unique[i]
		c.saving = float32(c.count) * float32(im.to.weigh(c.mean, int(c.size))+1)
	}
	if im.candidates = unique; im.to.Config.Capacity == 0 {
		return nil
	}
	if im.earlier != nil {
		if err := im.to.copyGhosts(im.earlier); err != nil {
			return err
		}
	}
	return im.to.table.fill(im, im.candidates)
}

// groups shares candidates out among so many sets or shards, as hash_scale does.
func groups(candidates []candidate, count int) iter.Seq2[int, []candidate] {
	groupOf := func(c candidate) int { return int(c.hash >> 32 * uint64(count) >> 32) }
	return func(yield func(int, []candidate) bool) {
		for len(candidates) > 0 {
			group, end := groupOf(candidates[0]), 1
			for end < len(candidates) && groupOf(candidates[end]) == group {
				end++
			}
			if !yield(group, candidates[:end]) {
				return
			}
			candidates = candidates[end:]
		}
	}
}

// take reads a candidate's entry, for the caller to write at a place in the new store. It is nil if the source no longer has it.
func (im *Import) take(c *candidate, place uint64) (*Entry, error) {
	e, from := &im.entry, source(im.earlier)
	if c.fromFile {
		from = im.file
	}
	found, err := from.read(c.at, e)
	if c.fromFile {
		e.Forwarder ^= im.renumber
	}
	if !found || e.version != c.version || e.Size != int(c.size) || !e.isWhole() || im.to.hashOf(e) != c.hash {
		c.fate = outdated
		return nil, err
	}
	if e.round = im.to.probes.RoundOf(c.hash); c.due {
		e.round--
	}
	if c.estimated && (c.fromFile || im.earlier.Config.HashKey != im.to.Config.HashKey) {
		content := im.to.Hash(e.Key())
		if _, known := im.to.costs.Get(content); !known {
			im.Contents, im.Means = append(im.Contents, content), append(im.Means, float64(c.mean)/sets.CostScale)
		}
	}
	c.fate, c.at = stored, place
	return e, nil
}

// Reconcile erases each copy of Data that the earlier store has replaced, evicted or had erased since it was offered.
// It is for just before the new node is attached, and again once the earlier one gets no more packets.
func (im *Import) Reconcile() error {
	if im.earlier == nil {
		return nil
	}
	current := make([]bool, len(im.candidates))
	for i, c := range im.candidates {
		current[i] = c.fromFile
	}
	err := im.earlier.table.scan(func(e *Entry) error {
		i, found := slices.BinarySearchFunc(im.candidates, im.to.hashOf(e), func(c candidate, hash uint64) int { return cmp.Compare(c.hash, hash) })
		if found {
			current[i] = !im.candidates[i].fromFile && im.candidates[i].version == e.version
		}
		return nil
	})
	for i := range im.candidates {
		if c := &im.candidates[i]; c.fate == stored && !current[i] {
			_, eraseErr := im.to.table.erase(c.at, func(e *Entry) bool { return im.to.hashOf(e) == c.hash })
			c.fate, err = outdated, cmp.Or(err, eraseErr)
		}
	}
	return err
}

// Outcome counts the entries of an Import by what became of them.
type Outcome struct {
	Kept   int `json:"kept"`   // of the earlier store's
	Loaded int `json:"loaded"` // of the file's

	DidNotFit      int `json:"did_not_fit"`
	TooLarge       int `json:"too_large"`       // for max_data
	Excluded       int `json:"excluded"`        // by cache.exclude
	Unplanned      int `json:"unplanned"`       // under the static policy
	OtherForwarder int `json:"other_forwarder"` // a router takes only the first one's Data
	Outdated       int `json:"outdated"`        // a newer copy was stored, or the entry left the earlier store meanwhile
}

// Outcome says how it has gone.
func (im *Import) Outcome() Outcome {
	count, loaded := im.refused, 0
	for _, c := range im.candidates {
		if c.fate == stored && c.fromFile {
			loaded++
		} else {
			count[c.fate]++
		}
	}
	return Outcome{count[stored], loaded, count[noRoom], count[tooLarge], count[excluded], count[unplanned], count[otherForwarder], count[outdated]}
}

// LeftOut says in words what the new store lacks, or "none".
func (o Outcome) LeftOut() string {
	var parts []string
	add := func(count int, why string) {
		if count > 0 {
			parts = append(parts, fmt.Sprint(count, " ", why))
		}
	}
	add(o.DidNotFit, "did not fit")
	add(o.TooLarge, "exceeded max_data")
	add(o.Excluded, "fell under cache.exclude")
	add(o.Unplanned, "had no place in the plan")
	add(o.OtherForwarder, "belonged to another forwarder")
	add(o.Outdated, "were already stored, or were removed meanwhile")
	return cmp.Or(strings.Join(parts, ", "), "none")
}
