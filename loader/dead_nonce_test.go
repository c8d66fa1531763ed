package loader

import (
	"fmt"
	"math/bits"
	"slices"
	"testing"
	"time"

	"github.com/utilcache/utilcache/internal/node/datapath"
	"github.com/utilcache/utilcache/ndn"
)

// bareBits of a dead nonce's word hold its time alone.
const bareBits = 24

func withNonce(nonce uint32) func(*ndn.Interest) {
	return func(i *ndn.Interest) { i.Nonce = ndn.Some(nonce) }
}

// oneRowOfDeadNonces makes a node whose clock stands at a tick.
func oneRowOfDeadNonces(t *testing.T, tick uint64) *testNode {
	t.Helper()
	r := newTestNode(t, noForwarder, func(c *Config) { c.Pending = 1 })
	r.setClock(tick)
	return r
}

func (r *testNode) setClock(tick uint64) {
	r.t.Helper()
	if err := r.maps.Set(datapath.SETTING_CLOCK, tick); err != nil {
		r.t.Fatal(err)
	}
}

// bury has an Interest go upstream and be refused there, so that only its nonce is left.
func (r *testNode) bury(packet []byte) {
	r.t.Helper()
	r.expect(lan, packet, ReasonForwarded)
	r.expect(wan, nack("", ndn.NackNoRoute, packet), ReasonNackDelivered)
}

func (r *testNode) deadRow() (row datapath.DeadRow) {
	r.t.Helper()
	if err := r.maps[datapath.MapDeadNonces].Lookup(uint32(0), &row); err != nil {
		r.t.Fatal(err)
	}
	return row
}

func TestANewNonceIsNotTakenForALikeOne(t *testing.T) {
	t.Parallel()
	const alike = 36 // of the 40 bits that tell two hashes apart, which takes about 2^18 tries
	r := oneRowOfDeadNonces(t, 1)
	name := r.Hash(ndn.MustParseName("/a"))
	hash := func(nonce uint32) uint64 { return spread(name + uint64(bits.ReverseBytes32(nonce))) }
	var dead, fresh uint32
	for seen := map[uint64]uint32{}; dead == 0 || hash(dead)<<bareBits == hash(fresh)<<bareBits; {
		fresh++
		dead, seen[hash(fresh)%(1<<alike)] = seen[hash(fresh)%(1<<alike)], fresh
	}
	r.bury(interest("/a", withNonce(dead)))
	r.expect(lan2, interest("/a", withNonce(dead)), ReasonLoop)
	r.expect(lan2, interest("/a", withNonce(fresh)), ReasonForwarded)
	if word := r.deadRow().Words[0]; word>>bareBits<<bareBits != hash(dead)<<bareBits {
		t.Errorf("the word is %x for a hash of %x: this test no longer hashes as nonce_hash does", word, hash(dead))
	}
}

func TestDeadNoncesKeepTheirTimeAtAnyHour(t *testing.T) {
	t.Parallel()
	// The kernel's clock starts five minutes before its low 32 bits come round.
	for _, start := range []uint64{1, 1<<bareBits - 100, 1<<32 - 100, 1<<39 - 100} {
		t.Run(fmt.Sprintf("%#x", start), func(t *testing.T) {
			r := oneRowOfDeadNonces(t, start)
			var packets [][]byte
			for _, seconds := range []int{30, 120, 50, 2, 70, 40, 600, 60, 20} {
				packets = append(packets, interest(fmt.Sprint("/", len(packets)), lasting(time.Duration(seconds)*time.Second)))
				r.bury(packets[len(packets)-1])
			}
			// The ninth took the way of the one that had the least time left.
			for _, packet := range slices.Delete(slices.Clone(packets), 3, 4) {
				r.expect(lan2, packet, ReasonLoop)
			}
			r.wait(125 * time.Second)
			r.expect(lan2, packets[0], ReasonForwarded)
			r.expect(lan2, packets[1], ReasonLoop)
			r.wait(2 * time.Second)
			r.expect(lan2, packets[1], ReasonForwarded)

			// Another dead nonce makes the node look, when the bare bits are as they were.
			r.setClock(start + 1<<bareBits)
			r.bury(interest("/later"))
			r.expect(lan2, packets[6], ReasonForwarded)
		})
	}
}

// A record knows only the low 32 bits of its time.
func TestARecordOfWeeksAgoLeavesNoDeadNonce(t *testing.T) {
	t.Parallel()
	r := oneRowOfDeadNonces(t, 1)
	for _, tick := range []uint64{1, 3 << 30} {
		r.setClock(tick)
		for range len(datapath.Bucket{}.State) {
			r.expect(lan, interest(fmt.Sprint("/", nonces.Add(1))), ReasonForwarded)
		}
	}
	if row := r.deadRow(); row != (datapath.DeadRow{}) {
		t.Errorf("the dead nonces are %x", row.Words)
	}
}
