package pktgen

import (
	"encoding/binary"
	"math/bits"
	"math/rand/v2"
	"slices"
	"strconv"

	"github.com/utilcache/utilcache/ndn"
)

// Workload appends the next name to ask for to dst, which is empty. After the
// last it returns io.EOF. A second run with the same Workload carries on where
// the first stopped.
type Workload func(dst ndn.Name) (ndn.Name, error)

// AppendID appends the component that numbers a content in the built-in
// workloads: id in decimal. Like the built-in append, it may reuse dst.
func AppendID(dst ndn.Name, id uint64) ndn.Name {
	// At most 20 digits follow, so the length takes one byte.
	start := len(dst) + 2
	dst = strconv.AppendUint(append(dst, byte(ndn.Generic), 0), id, 10)
	dst[start-1] = byte(len(dst) - start)
	return dst
}

// Sequential asks for prefix/0, prefix/1 and so on. It starts over after the
// given number of contents, or never if that is 0.
func Sequential(prefix ndn.Name, contents uint64) Workload {
	var next uint64
	return func(dst ndn.Name) (ndn.Name, error) {
		id := next
		if next++; next == contents {
			next = 0
		}
		return AppendID(append(dst, prefix...), id), nil
	}
}

// Workload asks for prefix/RANK without end. One seed gives one sequence.
func (z *Zipf) Workload(prefix ndn.Name, seed uint64) Workload {
	random := rand.NewPCG(seed, 0)
	// Drawing in batches lets the table's cache and TLB misses overlap.
	var ranks [32 * BatchSize]uint32
	used := len(ranks)
	return func(dst ndn.Name) (ndn.Name, error) {
		if used == len(ranks) {
			used = 0
			var draws [BatchSize]uint64
			for some := range slices.Chunk(ranks[:], len(draws)) {
				for i := range draws {
					draws[i] = random.Uint64()
				}
				for i, draw := range &draws {
					some[i] = uint32(z.Rank(draw))
				}
			}
		}
		used++
		return appendRank(append(dst, prefix...), ranks[used-1]), nil
	}
}

// appendRank is AppendID for up to eight digits, with no branch on their number,
// which among Zipf ranks cannot be predicted. It writes beyond what it returns.
func appendRank(dst ndn.Name, rank uint32) ndn.Name {
	// Split into halves, quarters and digits, all lanes at once, by reciprocals.
	halves := uint64(rank/10000) | uint64(rank%10000)<<32
	hundreds := halves * 10486 >> 20 & 0x7f0000007f
	quarters := hundreds | (halves-100*hundreds)<<16
	tens := quarters * 103 >> 10 & 0x000f000f000f000f
	digits := tens | (quarters-10*tens)<<8
	zeros := bits.TrailingZeros64(digits|1<<56) / 8
	dst = append(dst, byte(ndn.Generic), byte(8-zeros))
	dst = binary.LittleEndian.AppendUint64(dst, (digits|0x3030303030303030)>>(8*zeros))
	return dst[:len(dst)-zeros]
}
