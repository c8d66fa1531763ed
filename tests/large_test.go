package tests

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

func TestLargeDataReachesFacesOfEveryMTU(t *testing.T) {
	t.Parallel()
	// In so few blocks, chains are soon scattered.
	for mode, store := range map[string][2]string{"native": {"lce-lrumap", "cache.capacity: 4096"}, "generic": {"lce-lru", "cache.size: 128KiB"}} {
		t.Run(mode, func(t *testing.T) {
			n := newNode(t, "datapath.xdp: "+mode, "datapath.pacing: off") // whose marks would come by chance
			n.setStore(store[0], store[1])
			var consumers []*peer
			for i, c := range []*peer{
				overEther(n.link()), withMTU(576, overUDP)(n.link()), withMTU(1280, overUDP)(n.linkOverIP(6)),
				withMTU(9000, overEther)(n.link()), withMTU(9000, withGRO(overUDP))(n.link()),
			} {
				must(t, c.link.near.SetTxChecksum(false)) // so that its socket checks each fragment
				consumers = append(consumers, n.peer(fmt.Sprint("c", i), c, 1))
			}
			v4, v6, jumbo := n.link(), n.linkOverIP(6), n.link()
			sources := []struct {
				name     string
				producer *peer
				fragment int // 0 sends it whole, which the socket fragments if it must
			}{
				{"ndnlp-ether", overEther(v4), 1400}, {"ndnlp-udp4", overUDP(v4), 1400}, {"ndnlp-udp6", overUDP(v6), 1400},
				{"ip4", overUDP(v4), 0}, {"ip6", overUDP(v6), 0}, {"ndnlp-in-ip4", overUDP(v4), 4000},
				{"jumbo-ether", withMTU(9000, overEther)(jumbo), 0}, {"jumbo-udp", overUDP(jumbo), 0},
			}
			for _, s := range sources {
				n.peer(s.name, s.producer, upCost)
				n.route("/"+s.name, s.name)
			}
			n.run()
			for _, iface := range n.status().Interfaces {
				if iface.XDP != mode {
					t.Fatalf("attached as %+v", iface)
				}
			}

			for _, s := range sources {
				t.Log(s.name)
				// Each consumer has its turn to fetch, and then all are served from the store.
				for i, asker := range slices.Concat(consumers, consumers) {
					name := fmt.Sprint("/", s.name, "/", i)
					d := dataOfSize(name, []int{maxPacket, 8000}[i%2])
					asker.forward(s.producer, interest(name))
					if s.fragment == 0 {
						s.producer.send(d)
					} else {
						s.producer.sendAll(inFragments(d, s.fragment, uint64(100*i)))
					}
					asker.expectData(d, nil, upCost)
					for _, c := range consumers {
						for _, token := range [][]byte{nil, pitToken(32)} {
							c.send(lp(interest(name), token))
							c.expectData(d, token, 0)
						}
					}
				}
			}
			expectNothing(consumers...)
		})
	}
}

func (p *peer) sendAll(packets [][]byte) {
	p.t.Helper()
	for _, packet := range packets {
		p.send(packet)
	}
}

// Four neighbours on one link use the same sequence numbers at the same time.
// The table is large, so that no packet gives way to those left unfinished.
func TestFragmentsSurviveLossDuplicationAndReordering(t *testing.T) {
	t.Parallel()
	n := newNode(t, "datapath.pending: 262144")
	up, down := n.link(), n.link()
	var producers, consumers []*peer
	for i, over := range []transport{overEther, overEther, overUDP, overUDP} {
		producers = append(producers, n.peer(fmt.Sprint("up", i), over(up), upCost))
		consumers = append(consumers, n.peer(fmt.Sprint("down", i), over(down), 1))
		n.route(fmt.Sprint("/", i), fmt.Sprint("up", i))
	}
	n.run()

	type transmission struct {
		from     *peer
		fragment []byte
	}
	for seed := range uint64(60) {
		random := rand.New(rand.NewPCG(seed, 0))
		var wire []transmission
		names, sent, lost := make([]string, 4), make([][]byte, 4), make([]bool, 4)
		for i, producer := range producers {
			names[i], lost[i] = fmt.Sprint("/", i, "/", seed), random.IntN(3) == 0
			sent[i] = dataOfSize(names[i], maxPacket)
			consumers[i].forward(producer, interest(names[i]))
			fragments := inFragments(sent[i], 600+random.IntN(800), 100*seed, ulc(uint32(i)))
			if gap := random.IntN(len(fragments)); lost[i] {
				fragments = slices.Delete(fragments, gap, gap+1)
			}
			for _, fragment := range fragments {
				wire = append(wire, slices.Repeat([]transmission{{producer, fragment}}, 1+random.IntN(4)/3)...)
			}
		}
		random.Shuffle(len(wire), func(i, j int) { wire[i], wire[j] = wire[j], wire[i] })
		for _, w := range wire {
			w.from.send(w.fragment)
		}
		for i, consumer := range consumers {
			if lost[i] {
				// Nothing was delivered or stored, and the old fragments do not taint new Data.
				time.Sleep(pastHold)
				consumer.forward(producers[i], interest(names[i]))
				sent[i] = dataOfSize(names[i], maxPacket)
				producers[i].sendAll(inFragments(sent[i], 1400, 100*seed+50, ulc(uint32(i))))
			}
			consumer.expectFragments(sent[i], nil, upCost+uint32(i))
			consumer.send(interest(names[i]))
			consumer.expectFragments(sent[i], nil, 0)
		}
	}
	expectNothing(slices.Concat(producers, consumers)...)
}

func TestUnfinishedPacketsDoNotLeak(t *testing.T) {
	t.Parallel()
	// The table holds about 56 packets.
	n, consumer, producer := router(t, overEther, "datapath.pending: 4096")
	const flood = 1000
	consumer.forward(producer, interest("/p/late"))
	for i := range flood {
		producer.send(inFragments(data("/p/late", 2000), 1400, uint64(10*i))[0])
	}
	n.expectCount("up", "reassembling", flood)
	late := inFragments(data("/p/late", 2000), 1400, 10*flood)
	producer.send(late[0])

	fetch := func(name string, sequence uint64, order func([][]byte)) {
		d := dataOfSize(name, maxPacket)
		fragments := inFragments(d, 1400, sequence)
		order(fragments)
		consumer.forward(producer, interest(name))
		producer.sendAll(fragments)
		consumer.expectFragments(d, nil, upCost)
	}
	// A new packet displaces an old one, and after the time-out all are gone.
	fetch("/p/a", 20*flood, func([][]byte) {})
	time.Sleep(700 * time.Millisecond)
	producer.send(late[1])
	for i := range 100 {
		fetch(fmt.Sprint("/p/", i), uint64(30*flood+10*i), slices.Reverse)
	}
	expectNothing(consumer, producer)
}

func TestTokenAndULCNeverOverflowTheMTU(t *testing.T) {
	t.Parallel()
	eachTransport(t, func(t *testing.T, over transport) {
		_, consumer, producer := router(t, over)
		// From Data that fills the frame by itself to Data that leaves room for both.
		for spare := range 56 {
			name := fmt.Sprint("/p/", spare)
			request, d := interest(name), dataOfSize(name, consumer.mtu()-spare)
			consumer.send(lp(request, pitToken(32)))
			producer.expect(request)
			producer.send(d)
			consumer.expectData(d, pitToken(32), upCost)
			for _, token := range [][]byte{nil, pitToken(1), pitToken(32)} {
				consumer.send(lp(interest(name), token))
				consumer.expectData(d, token, 0)
			}
		}
		expectNothing(consumer, producer)
	})
}
