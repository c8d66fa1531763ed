package loader

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"unsafe"

	"github.com/cilium/ebpf"

	"github.com/utilcache/utilcache/internal/base/sets"
)

// costScale is 1 << COST_SHIFT: the datapath has no floating point.
const costScale = sets.CostScale

func fixedCost(cost float64) uint64 {
	return uint64(math.Round(min(max(cost, 0), math.MaxUint32) * costScale))
}

// Sample is the ULC of one Data on arrival, with the face's cost added.
type Sample struct {
	Content uint64 // see Node.Hash
	ULC     uint32
}

// ReadSamples fills buf from the ring and returns how many it read. It never
// waits, and the datapath wakes nobody: poll it. It takes one caller at a time.
func (n *Node) ReadSamples(buf []Sample) (read int, err error) {
	const size = int(unsafe.Sizeof(bpfSample{}))
	// A record holds one sample or several, and what does not fit stays in n.unread.
	take := func(record []byte) bool {
		for ; len(record) >= size && read < len(buf); record = record[size:] {
			buf[read] = Sample{
				Content: binary.NativeEndian.Uint64(record),
				ULC:     binary.NativeEndian.Uint32(record[unsafe.Offsetof(bpfSample{}.Ulc):]),
			}
			read++
		}
		n.unread = record
		return read < len(buf)
	}
	if take(n.unread) {
		err = n.samples.drain(n.maps[bpfMapSamples], take)
	}
	return read, err
}

// PutCosts sets w̄ for each content, to the nearest 256th.
func (n *Node) PutCosts(contents []uint64, costs []float64) error {
	if len(contents) == 0 {
		return nil
	}
	values := make([]uint64, len(costs))
	for i, cost := range costs {
		values[i] = fixedCost(cost)
	}
	if _, err := n.maps[bpfMapCosts].BatchUpdate(contents, values, nil); err != nil {
		return fmt.Errorf("write w̄: %w", err)
	}
	return nil
}

// DeleteCosts forgets w̄ for each content that has one.
func (n *Node) DeleteCosts(contents []uint64) error {
	for len(contents) > 0 {
		done, err := n.maps[bpfMapCosts].BatchDelete(contents, nil)
		if errors.Is(err, ebpf.ErrKeyNotExist) {
			done++ // a batch stops at a key that is gone
		} else if err != nil {
			return fmt.Errorf("delete w̄: %w", err)
		}
		contents = contents[done:]
	}
	return nil
}

// Costs returns w̄ by content.
func (n *Node) Costs() (map[uint64]float64, error) {
	if err := n.canRead(bpfMapCosts); err != nil {
		return nil, err
	}
	costs := map[uint64]float64{}
	keys, values := make([]uint64, 4096), make([]uint64, 4096)
	for cursor := new(ebpf.MapBatchCursor); ; {
		read, err := n.maps[bpfMapCosts].BatchLookup(cursor, keys, values, nil)
		for i, key := range keys[:read] {
			costs[key] = float64(values[i]) / costScale
		}
		if errors.Is(err, ebpf.ErrKeyNotExist) {
			return costs, nil
		} else if err != nil {
			return nil, fmt.Errorf("read w̄: %w", err)
		}
	}
}

// SetMaxCost sets w̄max. While it is 0, the coin admits everything.
func (n *Node) SetMaxCost(cost float64) error {
	return n.setKnob(bpfKnobKNOB_MAX_COST, fixedCost(cost))
}

// MaxCost returns w̄max.
func (n *Node) MaxCost() (float64, error) {
	if err := n.canRead(bpfMapKnobs); err != nil {
		return 0, err
	}
	var value uint64
	if err := n.maps[bpfMapKnobs].Lookup(bpfKnobKNOB_MAX_COST, &value); err != nil {
		return 0, fmt.Errorf("read w̄max: %w", err)
	}
	return float64(value) / costScale, nil
}

func (n *Node) setKnob(knob bpfKnob, value uint64) error {
	if err := n.maps[bpfMapKnobs].Put(knob, value); err != nil {
		return fmt.Errorf("set knob %d: %w", knob, err)
	}
	return nil
}
