package loader

import (
	"errors"
	"fmt"
	"sync"
	"time"
	"unsafe"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/base/policies"
	"github.com/utilcache/utilcache/internal/base/ulc"
)

// costMaps are where the datapath finds w̄: the LRU map store in a hash map, and every other in rows.
var costMaps = []string{bpfMapCosts, bpfMapCostRows}

// sizeCosts gives room to the map that the policy uses. The other keeps one entry.
func sizeCosts(spec *ebpf.CollectionSpec, c Config, constants *bpfConfig) {
	if c.policy().RankName == policies.LRUMap {
		spec.Maps[bpfMapCosts].MaxEntries = lruEntries(int(costRows(c.Costs)) * costWays)
	} else {
		constants.CostRows = costRows(c.Costs)
		spec.Maps[bpfMapCostRows].MaxEntries = constants.CostRows
	}
}

// costHash returns the hash map if w̄ is there, as it is under every policy in a build that has no rows.
func costHash(maps map[string]*ebpf.Map) *ebpf.Map {
	if hash := maps[bpfMapCosts]; hash.MaxEntries() > 1 {
		return hash
	}
	return nil
}

func asCostRows(memory []byte) []bpfCostRow {
	return unsafe.Slice((*bpfCostRow)(unsafe.Pointer(&memory[0])), uintptr(len(memory))/unsafe.Sizeof(bpfCostRow{}))
}

// eachCost reads every w̄, in 256ths, from a node's maps.
func eachCost(maps map[string]*ebpf.Map, yield func(content, mean uint64)) error {
	hash := costHash(maps)
	if hash == nil {
		memory, err := mapArray(maps[bpfMapCostRows])
		if err != nil {
			return fmt.Errorf("read w̄: %w", err)
		}
		rows := asCostRows(memory)
		for i := range rows {
			rows[i].each(yield)
		}
		return unix.Munmap(memory)
	}
	contents, means := make([]uint64, 4096), make([]uint64, 4096)
	for cursor := new(ebpf.MapBatchCursor); ; {
		read, err := hash.BatchLookup(cursor, contents, means, nil)
		for i, content := range contents[:read] {
			yield(content, means[i])
		}
		if errors.Is(err, ebpf.ErrKeyNotExist) {
			return nil
		} else if err != nil {
			return fmt.Errorf("read w̄: %w", err)
		}
	}
}

// A costWriter holds a node's table of w̄, from the first write on. The table's rows are
// the datapath's own, or else lie on the heap and are mirrored in the hash map.
type costWriter struct {
	mu     sync.Mutex
	table  *costTable
	memory []byte // the rows, if they are mapped

	began   time.Time // of Estimate's clock
	toldMax uint64

	slots       int
	aware       bool         // of cost, as the policy is or is not
	tracker     *ulc.Tracker // from the first Reprice on
	toldClock   ulc.Clock
	hits, saved uint64 // at the last Reprice

	contents, means []uint64 // a batch for the hash map
}

// writeCosts lets change work on the table, and sees that the datapath knows the result.
func (n *Node) writeCosts(change func(*costTable) error) error {
	w := &n.costs
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.table == nil {
		if err := n.canRead(costMaps...); err != nil {
			return err
		}
		if err := w.open(n.maps); err != nil {
			return err
		}
	}
	err := change(w.table)
	if len(w.table.changed) > 0 {
		err = errors.Join(err, w.mirror(n.maps[bpfMapCosts]))
	}
	return err
}

func (w *costWriter) open(maps map[string]*ebpf.Map) (err error) {
	w.began, w.toldMax = time.Now(), meanMask+1 // the kernel's may be of estimates that are gone
	hash := costHash(maps)
	if hash == nil {
		if w.memory, err = mapArray(maps[bpfMapCostRows]); err != nil {
			return fmt.Errorf("write w̄: %w", err)
		}
		w.table = newCostTable(asCostRows(w.memory))
		return nil
	}
	table := newCostTable(make([]bpfCostRow, costRows(max(int(hash.MaxEntries())-int(lruEntries(0)), 1))))
	table.mirrored = true // what finds no room must leave the hash map too
	if err = eachCost(maps, func(content, mean uint64) { table.fold(content, mean, 1) }); err == nil {
		w.table = table
	}
	return err
}

// mirror tells the hash map what has changed. A failed batch is not kept, so
// that memory stays bounded; later samples mend the entries.
func (w *costWriter) mirror(hash *ebpf.Map) error {
	const batch = 4096
	changed := w.table.changed
	if w.table.changed = changed[:0]; cap(changed) > 4*batch {
		w.table.changed = nil
	}
	for len(changed) > 0 {
		next := changed[:min(batch, len(changed))]
		changed = changed[len(next):]
		gone := next[:0]
		w.contents, w.means = w.contents[:0], w.means[:0]
		for _, content := range next {
			if mean, known := w.table.get(content); known {
				w.contents, w.means = append(w.contents, content), append(w.means, mean)
			} else {
				gone = append(gone, content)
			}
		}
		if err := deleteCosts(hash, gone); err != nil { // first, since it makes room
			return err
		}
		if len(w.contents) == 0 {
			continue
		}
		if _, err := hash.BatchUpdate(w.contents, w.means, nil); err != nil {
			return fmt.Errorf("write w̄: %w", err)
		}
	}
	return nil
}

func deleteCosts(hash *ebpf.Map, contents []uint64) error {
	for len(contents) > 0 {
		done, err := hash.BatchDelete(contents, nil)
		if errors.Is(err, ebpf.ErrKeyNotExist) {
			done++ // a batch stops at a key that is gone
		} else if err != nil {
			return fmt.Errorf("delete w̄: %w", err)
		}
		contents = contents[done:]
	}
	return nil
}

func (w *costWriter) close() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	memory := w.memory
	if w.table, w.memory = nil, nil; memory == nil {
		return nil
	}
	return unix.Munmap(memory)
}
