package loader

import (
	"context"
	"encoding/binary"
	"fmt"
	"math"
	"time"
	"unsafe"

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
// waits; AwaitSamples does. It takes one caller at a time.
func (n *Node) ReadSamples(buf []Sample) (read int, err error) {
	const size = int(unsafe.Sizeof(bpfSample{}))
	// A record holds one sample or several, and what does not fit stays in n.unread.
	take := func(record []byte) bool {
		for ; len(record) >= size && read < len(buf); record = record[size:] {
			buf[read] = Sample{
				Content: binary.NativeEndian.Uint64(record),
				ULC:     binary.NativeEndian.Uint32(record[unsafe.Offsetof(bpfSample{}.Ulc):]),
			}
			if binary.NativeEndian.Uint32(record[unsafe.Offsetof(bpfSample{}.Probe):]) != 0 {
				n.costs.noteProbe(buf[read])
			} else {
				read++
			}
		}
		n.unread = record
		return read < len(buf)
	}
	if take(n.unread) {
		err = n.samples.drain(n.maps[bpfMapSamples], take)
	}
	return read, err
}

// AwaitSamples returns when the ring holds a sample, the timeout has passed or ctx ends.
func (n *Node) AwaitSamples(ctx context.Context, timeout time.Duration) error {
	if len(n.unread) > 0 {
		return nil
	}
	if err := awaitRecord(ctx, n.maps[bpfMapSamples], timeout); err != nil {
		return fmt.Errorf("wait for samples: %w", err)
	}
	return nil
}

// Estimate forgets the contents that have had no sample for maxAge, folds each
// sample into w̄ = alpha·ULC + (1−alpha)·w̄, and sets w̄max. At the first call, or
// with another maxAge, each w̄ that is there counts as just sampled. Once Reprice has
// been called, a probe's sample may replace w̄, and every w̄ is forgotten when costs move.
func (n *Node) Estimate(samples []Sample, alpha float64, maxAge time.Duration) error {
	if !(alpha > 0 && alpha <= 1) || maxAge <= 0 {
		return fmt.Errorf("estimate w̄: alpha is %v and the age %v; both must be above 0, and alpha at most 1", alpha, maxAge)
	}
	return n.writeCosts(func(t *costTable) error {
		t.advance(time.Since(n.costs.began), maxAge)
		for _, s := range samples {
			n.costs.learn(s, alpha)
		}
		if highest := t.maxMean(); highest != n.costs.toldMax {
			if err := n.setKnob(bpfKnobKNOB_MAX_COST, highest); err != nil {
				return err
			}
			n.costs.toldMax = highest
		}
		return nil
	})
}

// PutCosts sets w̄ for each content, to the nearest 256th. A content shares a
// row with 7 others; in a full one it replaces the one sampled longest ago.
func (n *Node) PutCosts(contents []uint64, costs []float64) error {
	if len(contents) == 0 {
		return nil
	}
	if len(costs) != len(contents) {
		return fmt.Errorf("write w̄: %d costs for %d contents", len(costs), len(contents))
	}
	return n.writeCosts(func(t *costTable) error {
		for i, content := range contents {
			t.fold(content, fixedCost(costs[i]), 1)
		}
		return nil
	})
}

// DeleteCosts forgets w̄ for each content that has one.
func (n *Node) DeleteCosts(contents []uint64) error {
	return n.writeCosts(func(t *costTable) error {
		for _, content := range contents {
			t.forget(content)
		}
		return nil
	})
}

// Costs returns w̄ by content.
func (n *Node) Costs() (map[uint64]float64, error) {
	if err := n.canRead(costMaps...); err != nil {
		return nil, err
	}
	costs := map[uint64]float64{}
	if err := eachCost(n.maps, func(content, mean uint64) { costs[content] = float64(mean) / costScale }); err != nil {
		return nil, err
	}
	return costs, nil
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
