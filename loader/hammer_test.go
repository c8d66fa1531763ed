package loader

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/cilium/ebpf"

	"github.com/utilcache/utilcache/internal/base/sets"
	"github.com/utilcache/utilcache/internal/node/datapath"
	"github.com/utilcache/utilcache/internal/testenv"
)

// hammered is one name with two versions of its Data, of one size, so that
// only their bytes can give away a mixture.
type hammered struct {
	ask           []byte
	answer, reply [2][]byte
}

// TestTwoCPUsNeverTearData has each CPU evict what the other is reading.
func TestTwoCPUsNeverTearData(t *testing.T) {
	twoCPUsNeverTearData(t, 30_000)
}

// each is the least number of inserts, and of hits.
func twoCPUsNeverTearData(t *testing.T, each int64) {
	if runtime.NumCPU() < 2 {
		testenv.Missing(t, "a second CPU")
	}
	for _, policy := range []string{"lce-lru", "lce-lrumap"} {
		t.Run(policy, func(t *testing.T) { hammer(t, newTestNode(t, storing(policy, 4)), each) })
	}
	t.Run("blocks", func(t *testing.T) {
		hammer(t, newTestNode(t, storing("lce-lru", 0), func(c *Config) { c.Budget = sets.Budget{Bytes: 4000, Most: 5, Largest: 1400} }), each)
	})
}

func hammer(t *testing.T, r *testNode, each int64) {
	const xdpTX = 3
	var inserts, hits atomic.Int64
	var workers sync.WaitGroup
	for cpu, face := range []int{lan, lan2} {
		contents := make([]hammered, 7)
		for i := range contents {
			name := fmt.Sprint("/hammer/", i)
			contents[i].ask = r.from(face, interest(name))
			for version := range 2 {
				packet := data(name, 1300-i%3*400)
				for j := 100; j < len(packet)-50; j++ {
					packet[j] += byte(version)
				}
				contents[i].answer[version] = r.from(wan, packet)
				contents[i].reply[version] = r.to(face, stamped("", 0, packet))
			}
		}
		workers.Go(func() {
			random, out := rand.New(rand.NewPCG(uint64(cpu), 0)), make([]byte, 2048)
			run := func(frame []byte) (sent []byte) {
				options := ebpf.RunOptions{Data: frame, DataOut: out}
				verdict, err := r.progs[datapath.ProgXdpIngress].Run(&options)
				if err != nil {
					t.Error(err)
				}
				if verdict != xdpTX {
					return nil
				}
				return options.DataOut
			}
			for round := int64(0); (inserts.Load() < each || hits.Load() < each) && !t.Failed(); round++ {
				if round == 40*each {
					t.Errorf("only %d inserts and %d hits", inserts.Load(), hits.Load())
				}
				c := &contents[random.IntN(len(contents))]
				c.ask[bytes.Index(c.ask, []byte{10, 4})+2]++ // a new nonce
				switch sent := run(c.ask); {
				case len(sent) < 100:
					if run(c.answer[random.IntN(2)]) != nil {
						inserts.Add(1)
					} else {
						r.discardWaiters(c.answer[0])
					}
				case bytes.Equal(sent, c.reply[0]) || bytes.Equal(sent, c.reply[1]):
					hits.Add(1)
				default:
					t.Errorf("torn or foreign Data:\n%x", sent)
				}
			}
		})
	}
	workers.Wait()
}

// discardWaiters gives TC the Data that XDP left because both faces wait for it.
func (r *testNode) discardWaiters(frame []byte) {
	err := r.ns.Do(func() error {
		_, err := r.progs[datapath.ProgTcIngress].Run(&ebpf.RunOptions{Data: frame})
		return err
	})
	if err != nil {
		r.t.Error(err)
	}
}
