package tests

import (
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/utilcache/utilcache/internal/testenv"
	"github.com/utilcache/utilcache/loader"
)

// hitOrMiss asks for name, and requires that either want comes from the store
// or the Interest reaches producer.
func (p *peer) hitOrMiss(producer *peer, name string, want []byte) (hit bool) {
	p.t.Helper()
	request := interest(name)
	p.send(request)
	select {
	case got := <-p.inbox:
		p.inbox <- got
		p.expect(lp(want, ulc(0)))
		return true
	case got := <-producer.inbox:
		producer.inbox <- got
		producer.expect(request)
	case <-time.After(patience):
		p.t.Fatalf("the Interest for %s is lost", name)
	}
	return false
}

// Each policy is a program of its own to the verifier. All Data costs the same,
// so the coin always admits.
func TestEveryPolicyStoresAndEvicts(t *testing.T) {
	t.Parallel()
	const capacity, contents = 16, 48
	for _, policy := range loader.Policies() {
		t.Run(policy, func(t *testing.T) {
			settings := []string{"cache.policy: " + policy, fmt.Sprint("cache.capacity: ", capacity)}
			if policy == "static" {
				settings = append(settings, "cache.contents: [/p/0, /p/47]")
			}
			_, consumer, producer := router(t, overUDP, settings...)
			all := [][]byte{consumer.fetch(producer, "/p/0", 1000, upCost)}
			consumer.hit("/p/0", all[0])

			// Those that find the store full are the more popular, so every rank lets some in.
			for i := 1; i < contents; i++ {
				name := fmt.Sprint("/p/", i)
				all = append(all, data(name, 1000))
				for range 1 + 2*(i/capacity) {
					if !consumer.hitOrMiss(producer, name, all[i]) {
						producer.send(all[i])
						consumer.expect(lp(all[i], ulc(upCost)))
					}
				}
			}
			var held []int
			for i, d := range all {
				if consumer.hitOrMiss(producer, fmt.Sprint("/p/", i), d) {
					held = append(held, i)
				}
			}
			if len(held) == 0 || len(held) > capacity || held[len(held)-1] < capacity || policy == "static" && fmt.Sprint(held) != "[0 47]" {
				t.Errorf("the store holds %v", held)
			}
		})
	}
}

func TestLabOverThreeRouters(t *testing.T) {
	t.Parallel()
	testenv.Root(t)
	flags := []string{"--topology", "path:nodes=5", "--policy", "lce-lru", "--link-costs", "10,100,1000", "--seed", "1",
		"--contents", "100", "--cache-ratio", "0.3", "--warmup", "200", "--requests", "800", "--json"}
	// A store of ten is one set, which is an exact LRU.
	want := decode[[]labRun](t, utilcache(t, append([]string{"sim"}, flags...)...))[0]
	got := decode[[]labRun](t, utilcache(t, append([]string{"lab", "--window", "1"}, flags...)...))[0]
	if got.Requests != 800 || got.Lost != 0 || got.Hits == 0 || got.Hits != want.Hits || math.Abs(got.LinkCost-want.LinkCost) > 1e-6 {
		t.Errorf("lab measured %+v, and sim %+v", got, want)
	}
}
