package ewma

import (
	"errors"
	"fmt"
	"time"
	"unsafe"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/node/datapath"
)

// Maps are where the datapath finds w̄: the LRU map store in a hash map, and every other in rows.
var Maps = []string{datapath.MapCosts, datapath.MapCostRows}

// Size gives room for so many contents to one of Maps. The other keeps one entry.
func Size(spec *ebpf.CollectionSpec, constants *datapath.Config, contents int, hashed bool) {
	if hashed {
		spec.Maps[datapath.MapCosts].MaxEntries = datapath.LRUEntries(int(costRows(contents)) * costWays)
	} else {
		constants.CostRows = costRows(contents)
		spec.Maps[datapath.MapCostRows].MaxEntries = constants.CostRows
	}
}

// costHash returns the hash map if w̄ is there, as it is under every policy in the first release.
func costHash(maps datapath.Maps) *ebpf.Map {
	if hash := maps[datapath.MapCosts]; hash.MaxEntries() > 1 {
		return hash
	}
	return nil
}

func asCostRows(memory []byte) []row {
	return unsafe.Slice((*row)(unsafe.Pointer(&memory[0])), uintptr(len(memory))/unsafe.Sizeof(row{}))
}

// eachCost reads every w̄, in 256ths, from a node's maps.
func eachCost(maps datapath.Maps, yield func(content, mean uint64)) error {
	hash := costHash(maps)
	if hash == nil {
		memory, err := datapath.Mmap(maps[datapath.MapCostRows])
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

// writeCosts lets change work on the table, and sees that the datapath knows the result.
func (e *Estimator) writeCosts(change func(*costTable) error) error {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.table == nil {
		if err := e.open(); err != nil {
			return err
		}
	}
	err := change(e.table)
	if len(e.table.changed) > 0 {
		err = errors.Join(err, e.mirror(e.maps[datapath.MapCosts]))
	}
	return err
}

func (e *Estimator) open() (err error) {
	maps := e.maps
	e.began, e.toldMax = time.Now(), meanMask+1 // the kernel's may be of estimates that are gone
	hash := costHash(maps)
	if hash == nil {
		if e.memory, err = datapath.Mmap(maps[datapath.MapCostRows]); err != nil {
			return fmt.Errorf("write w̄: %w", err)
		}
		e.table = newCostTable(asCostRows(e.memory))
		return nil
	}
	table := newCostTable(make([]row, costRows(max(int(hash.MaxEntries())-int(datapath.LRUEntries(0)), 1))))
	table.mirrored = true // what finds no room must leave the hash map too
	if err = eachCost(maps, func(content, mean uint64) { table.fold(content, mean, 1) }); err == nil {
		e.table = table
	}
	return err
}

// mirror tells the hash map what has changed. A failed batch is not kept, so
// that memory stays bounded; later samples mend the entries.
func (e *Estimator) mirror(hash *ebpf.Map) error {
	const batch = 4096
	changed := e.table.changed
	if e.table.changed = changed[:0]; cap(changed) > 4*batch {
		e.table.changed = nil
	}
	for len(changed) > 0 {
		next := changed[:min(batch, len(changed))]
		changed = changed[len(next):]
		gone := next[:0]
		e.contents, e.means = e.contents[:0], e.means[:0]
		for _, content := range next {
			if mean, known := e.table.get(content); known {
				e.contents, e.means = append(e.contents, content), append(e.means, mean)
			} else {
				gone = append(gone, content)
			}
		}
		if err := deleteCosts(hash, gone); err != nil { // first, since it makes room
			return err
		}
		if len(e.contents) == 0 {
			continue
		}
		if _, err := hash.BatchUpdate(e.contents, e.means, nil); err != nil {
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

// Close lets go of the maps' memory.
func (e *Estimator) Close() error {
	e.mu.Lock()
	defer e.mu.Unlock()
	memory := e.memory
	if e.table, e.memory = nil, nil; memory == nil {
		return e.samples.Close()
	}
	return errors.Join(e.samples.Close(), unix.Munmap(memory))
}
