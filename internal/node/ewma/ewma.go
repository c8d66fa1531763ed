// Package ewma keeps w̄, the moving average of each content's ULC, from the datapath's samples.
package ewma

import (
	"context"
	"encoding/binary"
	"fmt"
	"math"
	"sync"
	"time"
	"unsafe"

	"github.com/utilcache/utilcache/internal/base/sets"
	"github.com/utilcache/utilcache/internal/base/ulc"
	"github.com/utilcache/utilcache/internal/node/datapath"
)

// costScale is 1 << COST_SHIFT: the datapath has no floating point.
const costScale = sets.CostScale

func fixedCost(cost float64) uint64 {
	return uint64(math.Round(min(max(cost, 0), math.MaxUint32) * costScale))
}

// Sample is the ULC of one Data on arrival, with the face's cost added.
type Sample struct {
	Content uint64 // the hash of its name
	ULC     uint32
}

// An Estimator writes a node's w̄. Its table's rows are the datapath's own, or else
// lie on the heap and are mirrored in the hash map.
type Estimator struct {
	maps    datapath.Maps
	samples datapath.Ring
	unread  []byte // the rest of the last record of samples

	mu     sync.Mutex
	table  *costTable // from the first write on
	memory []byte     // the rows, if they are mapped

	began   time.Time // of Estimate's clock
	toldMax uint64

	slots       int
	aware       bool         // of cost, as the policy is or is not
	tracker     *ulc.Tracker // from the first Reprice on
	toldClock   ulc.Clock
	hits, saved uint64 // at the last Reprice

	contents, means []uint64 // a batch for the hash map
}

// New returns the Estimator of a node with a store of so many slots, whose policy is or is not aware of cost.
func New(maps datapath.Maps, slots int, aware bool) *Estimator {
	return &Estimator{maps: maps, slots: slots, aware: aware}
}

// ReadSamples fills buf from the ring and returns how many it read. It never
// waits; AwaitSamples does. It takes one caller at a time.
func (e *Estimator) ReadSamples(buf []Sample) (read int, err error) {
	const size = int(unsafe.Sizeof(datapath.Sample{}))
	// A record holds one sample or several, and what does not fit stays in e.unread.
	take := func(record []byte) bool {
		for ; len(record) >= size && read < len(buf); record = record[size:] {
			buf[read] = Sample{
				Content: binary.NativeEndian.Uint64(record),
				ULC:     binary.NativeEndian.Uint32(record[unsafe.Offsetof(datapath.Sample{}.Ulc):]),
			}
			if binary.NativeEndian.Uint32(record[unsafe.Offsetof(datapath.Sample{}.Probe):]) != 0 {
				e.expectProbe(buf[read])
			} else {
				read++
			}
		}
		e.unread = record
		return read < len(buf)
	}
	if take(e.unread) {
		err = e.samples.Drain(e.maps[datapath.MapSamples], take)
	}
	return read, err
}

// AwaitSamples returns when the ring holds a sample, the timeout has passed or ctx ends.
func (e *Estimator) AwaitSamples(ctx context.Context, timeout time.Duration) error {
	if len(e.unread) > 0 {
		return nil
	}
	if err := datapath.AwaitRecord(ctx, e.maps[datapath.MapSamples], timeout); err != nil {
		return fmt.Errorf("wait for samples: %w", err)
	}
	return nil
}

// Estimate forgets the contents that have had no sample for maxAge, folds each
// sample into w̄ = alpha·ULC + (1−alpha)·w̄, and sets w̄max. At the first call, or
// with another maxAge, each w̄ that is there counts as just sampled. Once Reprice has
// been called, a probe's sample may replace w̄, and every w̄ is forgotten when costs move.
func (e *Estimator) Estimate(samples []Sample, alpha float64, maxAge time.Duration) error {
	if !(alpha > 0 && alpha <= 1) || maxAge <= 0 {
		return fmt.Errorf("estimate w̄: alpha is %v and the age %v; both must be above 0, and alpha at most 1", alpha, maxAge)
	}
	return e.writeCosts(func(t *costTable) error {
		t.advance(time.Since(e.began), maxAge)
		for _, s := range samples {
			e.learn(s, alpha)
		}
		if highest := t.maxMean(); highest != e.toldMax {
			if err := e.maps.Set(datapath.SETTING_MAX_COST, highest); err != nil {
				return err
			}
			e.toldMax = highest
		}
		return nil
	})
}

// PutCosts sets w̄ for each content, to the nearest 256th. A content shares a
// row with 7 others; in a full one it replaces the one sampled longest ago.
func (e *Estimator) PutCosts(contents []uint64, costs []float64) error {
	if len(contents) == 0 {
		return nil
	}
	if len(costs) != len(contents) {
		return fmt.Errorf("write w̄: %d costs for %d contents", len(costs), len(contents))
	}
	return e.writeCosts(func(t *costTable) error {
		for i, content := range contents {
			t.fold(content, fixedCost(costs[i]), 1)
		}
		return nil
	})
}

// SetMaxCost sets w̄max. While it is 0, the coin admits everything.
func (e *Estimator) SetMaxCost(cost float64) error {
	return e.maps.Set(datapath.SETTING_MAX_COST, fixedCost(cost))
}

// All reads every w̄ from a node's maps, by content.
func All(maps datapath.Maps) (map[uint64]float64, error) {
	costs := map[uint64]float64{}
	return costs, eachCost(maps, func(content, mean uint64) { costs[content] = float64(mean) / costScale })
}

// CopyCosts takes w̄ from maps of another kind or size. A row that overflows loses its cheapest, so w̄max holds.
func (e *Estimator) CopyCosts(earlier datapath.Maps) error {
	return e.writeCosts(func(t *costTable) error {
		return eachCost(earlier, func(content, mean uint64) { t.fold(content, mean, 1) })
	})
}
