package tests

import (
	"errors"
	"fmt"
	"math"
	"testing"
	"time"
)

func TestULCSumsFaceCostsFromWhoeverServed(t *testing.T) {
	t.Parallel()
	for name, gro := range map[string]bool{"plain": false, "gro": true} {
		t.Run(name, func(t *testing.T) {
			// consumers[i] hangs off nodes[i]; nodes[i] reaches the next hop at costs[i].
			costs := []uint32{3, 50, 700}
			nodes := []*node{newNode(t), newNode(t), newNode(t)}
			consumers := make([]*peer, len(nodes))
			var producer *peer
			for i, n := range nodes {
				consumers[i] = n.peer("consumer", overUDP(n.link()), 9000)
				n.route("/p", "up")
				if i == len(nodes)-1 {
					producer = n.peer("up", overUDP(n.link()), costs[i])
					break
				}
				// One hop is UDP and the other Ethernet.
				l := n.linkTo(nodes[i+1].ns)
				must(t, l.near.SetGRO(gro))
				must(t, l.far.SetGRO(gro))
				remote := (*link).udpURI
				if i == 1 {
					remote = func(l *link) string { return fmt.Sprintf("ether://[%s]", l.far.MAC) }
				}
				n.face("up", l, remote(l), costs[i])
				nodes[i+1].face("down", l.reversed(), remote(l.reversed()), 9000)
			}
			for _, n := range nodes {
				n.run()
			}

			consumers[0].hit("/p/0", consumers[0].fetch(producer, "/p/0", 1000, 3+50+700))
			for _, c := range []struct {
				server     int
				fill, paid uint32
			}{{1, 50 + 700, 3}, {2, 700, 3 + 50}} {
				name := fmt.Sprint("/p/", c.server)
				d := consumers[c.server].fetch(producer, name, 1000, c.fill)
				consumers[0].send(interest(name))
				consumers[0].expect(lp(d, ulc(c.paid)))
				nodes[c.server].expectCount("down", "hit", 1)
			}
			expectNothing(producer)
		})
	}
}

// observe has the node fetch name anew, at a total cost of at least upCost.
func observe(consumer, producer *peer, name string, cost uint32) {
	consumer.t.Helper()
	consumer.forward(producer, interest(name, mustBeFresh))
	d := data(name, 10)
	producer.send(lp(d, ulc(cost-upCost)))
	consumer.expect(lp(d, ulc(cost)))
}

func (n *node) expectMaxCost(want float64) {
	n.t.Helper()
	eventually(n.t, func() error {
		// The kernel keeps costs in fixed point.
		if got := n.status().MaxCost; math.Abs(got-want) > 0.01 {
			return fmt.Errorf("w̄max is %v, want %v", got, want)
		}
		return nil
	})
}

func TestAverageCostFollowsTheFormula(t *testing.T) {
	t.Parallel()
	const alpha = 0.375
	n, consumer, producer := router(t, overUDP, "cache.policy: u-lrumap", fmt.Sprint("estimator.alpha: ", alpha))

	// With one content, w̄max is its w̄, which starts as the first sample.
	average := 800.0
	for _, cost := range []uint32{800, 4000, 100, 2500, 9000} {
		observe(consumer, producer, "/p/a", cost)
		average = alpha*float64(cost) + (1-alpha)*average
		n.expectMaxCost(average)
	}

	// As that content gets cheap, w̄max follows it down, as far as the next costliest.
	const runnerUp = 1000
	observe(consumer, producer, "/p/b", runnerUp)
	for average > runnerUp/2 {
		observe(consumer, producer, "/p/a", upCost)
		average = alpha*upCost + (1-alpha)*average
		n.expectMaxCost(max(average, runnerUp))
	}
}

func TestAdmittedShareMatchesRelativeCost(t *testing.T) {
	t.Parallel()
	const contents, costliest = 1000, 2000
	for policy, share := range map[string]func(cost float64) float64{
		"u-lrumap":   func(cost float64) float64 { return cost / costliest },
		"lce-lrumap": func(float64) float64 { return 1 },
	} {
		t.Run(policy, func(t *testing.T) {
			n, consumer, producer := router(t, overEther, "cache.policy: "+policy, "cache.capacity: 16384")
			observe(consumer, producer, "/p/costliest", costliest)
			n.expectMaxCost(costliest)
			admitted := 1
			for _, cost := range []uint32{200, 1000, 1600, costliest} {
				stored := 0
				for i := range contents {
					name := fmt.Sprint("/p/", cost, "/", i)
					observe(consumer, producer, name, cost)
					if isStored(consumer, producer, name) {
						stored++
					}
				}
				// Five standard deviations: all of these fail by chance once in 500,000 runs.
				p := share(float64(cost))
				if want, margin := contents*p, 5*math.Sqrt(contents*p*(1-p)); math.Abs(float64(stored)-want) > margin {
					t.Errorf("at cost %d, %d of %d were stored, want %.0f ± %.0f", cost, stored, contents, want, margin)
				}
				t.Logf("at cost %d, %d of %d were stored", cost, stored, contents)
				admitted += stored
			}
			if got := n.status().face("up").Admitted; got != uint64(admitted) {
				t.Errorf("status counts %d as admitted, but %d are stored", got, admitted)
			}
		})
	}
}

// isStored asks for name, and sees which side hears of it.
func isStored(consumer, producer *peer, name string) bool {
	consumer.t.Helper()
	consumer.send(interest(name))
	select {
	case <-consumer.inbox:
		return true
	case <-producer.inbox:
	case <-time.After(patience):
		consumer.t.Fatalf("%s was neither answered nor forwarded", name)
	}
	return false
}

// Content that has been costly is admitted by its average, not by one cheap fetch.
func TestAdmissionUsesTheAverage(t *testing.T) {
	t.Parallel()
	const contents, costly = 200, 1_000_000
	n, consumer, producer := router(t, overEther, "cache.policy: u-lrumap", "estimator.alpha: 0.001", "cache.max_data: 200")
	for i := range contents {
		// Too large to store, so it leaves only its cost behind.
		name := fmt.Sprint("/p/", i)
		consumer.forward(producer, interest(name))
		producer.send(lp(data(name, 300), ulc(costly-upCost)))
		consumer.receive()
	}
	// Samples are folded in order, so this one shows that the others are in.
	observe(consumer, producer, "/p/last", costly+1)
	n.expectMaxCost(costly + 1)
	stored := 0
	for i := range contents {
		name := fmt.Sprint("/p/", i)
		observe(consumer, producer, name, upCost)
		if isStored(consumer, producer, name) {
			stored++
		}
	}
	if stored < contents*9/10 {
		t.Errorf("%d of %d were stored, want nearly all", stored, contents)
	}
}

func TestAbsurdULCDoesNotStarveAdmission(t *testing.T) {
	t.Parallel()
	const honest, believed = 2000, 500_000
	run := func(t *testing.T, option string, settings ...string) (n *node, consumer, producer, liar *peer) {
		n = newNode(t, append(settings, "cache.policy: u-lru")...)
		consumer, producer = n.peer("down", overEther(n.link()), 1), n.peer("up", overEther(n.link()), upCost)
		liar = n.peer("liar", overEther(n.link()), upCost)
		if option != "" {
			n.faceOption(option)
		}
		n.route("/p", "up")
		n.route("/lie", "liar")
		n.run()
		return n, consumer, producer, liar
	}
	// Content that is as costly as any is always admitted.
	expectAdmission := func(consumer, producer *peer) {
		for i := range 100 {
			name := fmt.Sprint("/p/", i)
			if observe(consumer, producer, name, honest); !isStored(consumer, producer, name) {
				consumer.t.Fatalf("%s was not stored", name)
			}
		}
	}
	for option, claim := range map[string]uint32{"": math.MaxUint32, "max_ulc: 5000": believed} {
		t.Run(fmt.Sprint("claiming ", claim), func(t *testing.T) {
			n, consumer, producer, liar := run(t, option)
			for i := range 100 {
				observe(consumer, liar, fmt.Sprint("/lie/", i), claim)
			}
			observe(consumer, producer, "/p/first", honest)
			n.expectMaxCost(honest)
			expectAdmission(consumer, producer)
		})
	}
	t.Run("believed, then forgotten", func(t *testing.T) {
		n, consumer, producer, liar := run(t, "", "estimator.max_age: 1s")
		eventually(t, func() error {
			if observe(consumer, liar, "/lie/once", believed); n.status().MaxCost != believed {
				return errors.New("the claim is not believed")
			}
			return nil
		})
		n.expectMaxCost(0)
		expectAdmission(consumer, producer)
	})
}

func TestTheHottestDataIsPricedAnew(t *testing.T) {
	t.Parallel()
	const costly, others = 10_000, 8
	const block = 512 // the samples by which a move is judged
	// A policy that is blind to cost sends probes only after a move.
	n, consumer, producer := router(t, overUDP, "cache.policy: lce-lru", "cache.capacity: 512", "estimator.max_age: 1h")
	hot := data("/p/hot", 10)
	consumer.forward(producer, interest("/p/hot"))
	producer.send(lp(hot, ulc(costly-upCost)))
	consumer.expect(lp(hot, ulc(costly)))
	for _, cost := range []uint32{costly, upCost} {
		for i := range 2 * block {
			observe(consumer, producer, fmt.Sprint("/p/", i%others), cost)
		}
	}

	for deadline := time.Now().Add(patience); len(producer.inbox) == 0; consumer.hit("/p/hot", hot) {
		if time.Now().After(deadline) {
			t.Fatal("no probe came")
		}
	}
	producer.receive()
	producer.send(hot)
	eventually(t, func() error {
		before := n.status().Total.CostSaved
		consumer.hit("/p/hot", hot)
		if saved := n.status().Total.CostSaved - before; saved != upCost {
			return fmt.Errorf("a hit saves %d, want %d", saved, upCost)
		}
		return nil
	})
	n.expectMaxCost(upCost)
	expectNothing(consumer)
}
