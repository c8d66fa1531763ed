package ewma

import (
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

func (t *costTable) all() map[uint64]uint64 {
	all := map[uint64]uint64{}
	for i := range t.rows {
		t.rows[i].each(func(content, mean uint64) { all[content] = mean })
	}
	return all
}

func TestCostTableByHand(t *testing.T) {
	const sameTagAs3 = 3 + 1<<tagBits
	table := newCostTable(make([]row, 1))
	for _, step := range []struct {
		why             string
		now             time.Duration
		content, sample uint64
		want            map[uint64]uint64
		highest         uint64
	}{
		{"a first sample is taken as is", 0, 1, 100, map[uint64]uint64{1: 100}, 100},
		{"a cheaper content", 1, 2, 60, map[uint64]uint64{1: 100, 2: 60}, 100},
		{"the costliest gets cheap", 2, 1, 0, map[uint64]uint64{1: 50, 2: 60}, 60},
		{"age forgets", 11, 3, 5, map[uint64]uint64{1: 50, 3: 5}, 50},
		{"a hash and a cost of 0", 12, 0, 0, map[uint64]uint64{0: 0, 3: 5}, 5},
		{"a tag is one content's at a time", 13, sameTagAs3, 2, map[uint64]uint64{0: 0, sameTagAs3: 2}, 2},
		{"a pause as long as stamps reach", 13 + stampMask + 1, math.MaxUint64, meanMask, map[uint64]uint64{math.MaxUint64: meanMask}, meanMask},
	} {
		table.advance(step.now, 10)
		table.fold(step.content, step.sample, 0.5)
		if got := table.all(); !maps.Equal(got, step.want) || table.maxMean() != step.highest {
			t.Fatalf("%s: the table has %v up to %d", step.why, got, table.maxMean())
		}
	}
}

// The model keeps each row as a list in order of sampling, with exact averages.
func TestCostTableMatchesAModel(t *testing.T) {
	type estimate struct {
		content uint64
		mean    float64
		sampled time.Duration
	}
	const alpha, maxAge = 0.3, 100_000
	for _, rows := range []int{1, 7, 3*blockRows + 1} {
		table, model := newCostTable(make([]row, rows)), make([][]estimate, rows)
		random := rand.New(rand.NewPCG(1, uint64(rows)))
		contents := make([]uint64, 12*rows)
		for i := range contents {
			contents[i] = random.Uint64()
		}
		var now time.Duration
		for range 2000 {
			now += time.Duration(random.IntN(maxAge * 2 / 3))
			for range 1 + random.IntN(10*rows) {
				now++
				table.advance(now, maxAge)
				content, sample := contents[random.IntN(len(contents))], random.Uint64N(4)*100*costScale
				table.fold(content, sample, alpha)

				index, _, _ := table.find(content)
				row := slices.DeleteFunc(model[index], func(e estimate) bool { return now-e.sampled >= maxAge })
				e := estimate{content, float64(sample), now}
				if i := slices.IndexFunc(row, func(e estimate) bool { return e.content == content }); i >= 0 {
					e.mean = alpha*e.mean + (1-alpha)*row[i].mean
					row = slices.Delete(row, i, i+1)
				}
				model[index] = append(row[max(0, len(row)+1-costWays):], e)
			}
			want := map[uint64]float64{}
			for _, e := range slices.Concat(model...) {
				if now-e.sampled < maxAge {
					want[e.content] = e.mean
				}
			}
			got := table.all()
			if !maps.EqualFunc(got, want, func(a uint64, b float64) bool { return math.Abs(float64(a)-b) <= 1/alpha }) {
				t.Fatalf("%d rows: the table has %v, want %v", rows, got, want)
			}
			if highest := slices.Max(slices.Collect(maps.Values(got))); table.maxMean() != highest {
				t.Fatalf("%d rows: w̄max is %d, want %d", rows, table.maxMean(), highest)
			}
		}
	}
}

func TestMeanReachesASteadyCost(t *testing.T) {
	for _, from := range []uint64{costScale, 3 * costScale} {
		mean := from
		for range 2 * costScale {
			mean = moveTowards(mean, 2*costScale, 0.001)
		}
		if mean != 2*costScale {
			t.Errorf("from %d, w̄ ends at %d, want %d", from, mean, 2*costScale)
		}
	}
}

func TestCostsAreKeptForTheirAge(t *testing.T) {
	for _, maxAge := range []time.Duration{time.Millisecond, 30 * time.Second, 10_000 * time.Hour} {
		table := newCostTable(make([]row, 1))
		table.fold(1, 900, 1) // an earlier agent's
		table.advance(time.Hour, maxAge)
		for _, step := range []struct {
			age     time.Duration
			highest uint64
		}{{maxAge - maxAge/1000, 900}, {maxAge, 0}} {
			if table.advance(time.Hour+step.age, maxAge); table.maxMean() != step.highest {
				t.Errorf("after %v of %v, w̄max is %d, want %d", step.age, maxAge, table.maxMean(), step.highest)
			}
		}
	}
}
