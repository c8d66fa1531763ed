package policy

import (
	"cmp"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/utilcache/utilcache/internal/experiment/scenario"
)

func smallWorld(t *testing.T, contents int) (w *world, node int) {
	o := scenario.Defaults()
	o.Topology, o.Contents = "single:cache=8", contents
	sweep, err := scenario.Load(t.Context(), o)
	if err != nil {
		t.Fatal(err)
	}
	s := sweep.First
	w = &world{Scenario: s, Options: Defaults(), dense: true, random: rand.New(rand.NewPCG(1, 2))}
	return w, s.Path(s.Consumers[0], s.Producers[0]).Nodes[1]
}

func TestGRDKeepsWhatDecayingEveryScoreWould(t *testing.T) {
	w, node := smallWorld(t, 50)
	const beta = 1
	w.memory = 1 / beta
	c, scores := newGRDCache(w, node), make([]float64, 50)
	for range 5000 {
		elapsed, content, cost := w.random.ExpFloat64()/20, w.random.IntN(50), 1+99*w.random.Float64()
		w.now += elapsed
		for i := range scores {
			scores[i] *= math.Exp(-beta * elapsed)
		}
		scores[content] += beta * cost
		c.offer(int32(content), data{ulc: cost})
		bar := slices.Sorted(slices.Values(scores))[50-8]
		for i, score := range scores {
			if want := score > 0 && score >= bar; c.request(int32(i)) != want {
				t.Fatalf("at %.1f s, content %d has %v against a bar of %v; held: %v", w.now, i, score, bar, !want)
			}
		}
	}
}

func TestLCUEvictsByTheLastFinishedInterval(t *testing.T) {
	w, node := smallWorld(t, 40)
	w.memory = 1
	c := newLCU(w, node)
	counts, hops := map[[2]int]int{}, map[int]int{}
	var held []int // oldest first
	for range 5000 {
		w.now += math.Pow(w.random.ExpFloat64(), 3) / 200 // now and then, an empty interval
		content, interval := w.random.IntN(40), int(w.now)
		counts[[2]int{content, interval}]++
		hit := slices.Contains(held, content)
		if c.request(int32(content)) != hit {
			t.Fatalf("at %.2f s, content %d should be held: %v", w.now, content, hit)
		} else if hit {
			continue
		}
		if len(held) == 8 {
			worth := func(c int) int { return hops[c] * counts[[2]int{c, interval - 1}] }
			victim := slices.MinFunc(held, func(a, b int) int { return worth(a) - worth(b) })
			held = slices.DeleteFunc(held, func(c int) bool { return c == victim })
		}
		held, hops[content] = append(held, content), 1+w.random.IntN(5)
		c.offer(int32(content), data{hops: hops[content]})
	}
}

func TestGDSFEvictsTheLeastPriorityAndInflates(t *testing.T) {
	w, node := smallWorld(t, 40)
	c, inflation := newGDSF(w, node), 0.0
	requests, priority := map[int32]float64{}, map[int32]float64{}
	for i := range 5000 {
		content := int32(w.random.IntN(1 + w.random.IntN(40)))
		cost := math.Exp(float64(content%7) + float64(content)/41) // no two priorities tie
		_, hit := priority[content]
		if c.request(content) != hit {
			t.Fatalf("request %d: content %d should be held: %v", i, content, hit)
		} else if !hit {
			c.offer(content, data{ulc: cost})
			requests[content] = 0
		}
		if !hit && len(priority) == 8 {
			victim := slices.MinFunc(slices.Collect(maps.Keys(priority)), func(a, b int32) int { return cmp.Compare(priority[a], priority[b]) })
			inflation = priority[victim]
			delete(priority, victim)
		}
		requests[content]++
		priority[content] = inflation + requests[content]*cost
	}
}

func TestEstimatorKeepsTheTrueMaximum(t *testing.T) {
	for _, dense := range []bool{true, false} { // arrays, then hash tables
		const contents = fanout*fanout + 10
		w, _ := smallWorld(t, contents)
		w.dense = dense
		e, means := newEstimator(w, true), map[int32]float64{}
		for i := range 3000 {
			// Costs fall, so the maximum must too.
			content, ulc := int32(w.random.IntN(100)*contents/99-1), math.Floor(w.random.Float64()*float64(3000-i))
			content = max(content, 0)
			want, known := means[content]
			if !known {
				want = ulc
			}
			means[content] = w.Alpha*ulc + (1-w.Alpha)*want
			var most float64
			for _, mean := range means {
				most = max(most, mean)
			}
			if got := e.sample(content, ulc); math.Abs(got-want) > 1e-6 || math.Abs(e.highest()-most) > 1e-6 {
				t.Fatalf("sample %d: w̄ was %v and w̄max is %v; want %v and %v", i, got, e.highest(), want, most)
			}
		}
	}
}
