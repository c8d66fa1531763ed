package pktgen

import (
	"math/rand/v2"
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
	// Drawing in batches lets the table's cache misses overlap.
	var ranks [BatchSize]int
	used := len(ranks)
	return func(dst ndn.Name) (ndn.Name, error) {
		if used == len(ranks) {
			used = 0
			for i := range ranks {
				ranks[i] = z.Rank(random.Uint64())
			}
		}
		used++
		return AppendID(append(dst, prefix...), uint64(ranks[used-1])), nil
	}
}
