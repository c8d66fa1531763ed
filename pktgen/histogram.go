package pktgen

import (
	"math"
	"math/bits"
	"time"
)

// RTT summarises round-trip times. Min, Mean and Max are exact; percentiles are
// within 1%. The clock is read in user space, once a batch, so the times include the generator's own queueing.
type RTT struct {
	Min  time.Duration `json:"min"`
	Mean time.Duration `json:"mean"`
	P50  time.Duration `json:"p50"`
	P90  time.Duration `json:"p90"`
	P99  time.Duration `json:"p99"`
	P999 time.Duration `json:"p999"`
	Max  time.Duration `json:"max"`
}

// stepBits divides each power of two into 64 buckets.
const stepBits = 6

// histogram takes any number of durations in 30 KB.
type histogram struct {
	buckets  [(64 - stepBits) << stepBits]uint64
	count    uint64
	sum      float64
	min, max time.Duration
}

func (h *histogram) add(d time.Duration) {
	shift := max(bits.Len64(uint64(d))-stepBits-1, 0)
	h.buckets[shift<<stepBits+int(d>>shift)]++
	if h.count == 0 || d < h.min {
		h.min = d
	}
	h.max = max(h.max, d)
	h.count++
	h.sum += float64(d)
}

func (h *histogram) merge(o *histogram) {
	for i, n := range &o.buckets {
		h.buckets[i] += n
	}
	if h.count == 0 || o.count > 0 && o.min < h.min {
		h.min = o.min
	}
	h.max, h.count, h.sum = max(h.max, o.max), h.count+o.count, h.sum+o.sum
}

func (h *histogram) quantile(q float64) time.Duration {
	rank, i := uint64(math.Ceil(q*float64(h.count))), 0
	for ; rank > h.buckets[i]; i++ {
		rank -= h.buckets[i]
	}
	shift := max(i>>stepBits-1, 0)
	middle := time.Duration(i-shift<<stepBits)<<shift + 1<<shift/2
	return min(max(middle, h.min), h.max)
}

func (h *histogram) summary() RTT {
	if h.count == 0 {
		return RTT{}
	}
	return RTT{
		Min: h.min, Mean: time.Duration(h.sum / float64(h.count)), Max: h.max,
		P50: h.quantile(0.5), P90: h.quantile(0.9), P99: h.quantile(0.99), P999: h.quantile(0.999),
	}
}
