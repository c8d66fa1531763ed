package pktgen

import (
	"math/bits"
	"sync"
	"time"

	"github.com/utilcache/utilcache/ndn"
)

// request is an Interest that was sent.
type request struct {
	key   uint64 // the name's hash
	sent  time.Duration
	held  *repeats
	chain uint32 // how far back the bucket's previous request lies
	open  bool
}

// repeats are requests held back until the one in flight for their name ends.
type repeats struct {
	name  ndn.Name
	count int
}

// requestLog is a ring of the latest requests in the order sent, which is also
// the order in which they time out. Hash chains run from newer to older, as in
// an LZ77 window, so nothing is ever unlinked: a chain ends where the ring does.
type requestLog struct {
	ring    []request
	buckets []uint64 // the newest request of each, by its number
	// Requests are numbered from 1. None before tail is open; head is the next.
	tail, head uint64
	// Requests from indexed on are not in the chains yet.
	indexed uint64
}

// spareLogs, by the logarithm of their size, save a run the megabytes of page
// faults and the garbage collection that a new log costs.
var spareLogs [64]sync.Pool

// newRequestLog remembers size requests, of which about busy are open at a time.
func newRequestLog(size, busy uint64) requestLog {
	order := bits.Len64(size - 1)
	l, ok := spareLogs[order].Get().(*requestLog)
	if !ok {
		l = &requestLog{ring: make([]request, 1<<order), buckets: make([]uint64, 1<<order)}
	}
	// Few buckets stay in the processor's cache.
	buckets := l.buckets[:min(1<<order, 1<<bits.Len64(64*busy-1))]
	// New memory is cleared too, so that it faults before the clock starts.
	clear(l.ring)
	clear(buckets)
	return requestLog{ring: l.ring, buckets: buckets, tail: 1, head: 1, indexed: 1}
}

// release ends the log's use.
func (l *requestLog) release() {
	spareLogs[bits.Len64(l.size()-1)].Put(&requestLog{ring: l.ring, buckets: l.buckets})
}

func (l *requestLog) bucket(key uint64) *uint64 { return &l.buckets[key&uint64(len(l.buckets)-1)] }

func (l *requestLog) size() uint64 { return uint64(len(l.ring)) }

func (l *requestLog) at(number uint64) *request { return &l.ring[number&(l.size()-1)] }

// oldest returns the oldest open request, or nil.
func (l *requestLog) oldest() *request {
	for ; l.tail < l.head; l.tail++ {
		if r := l.at(l.tail); r.open {
			return r
		}
	}
	return nil
}

// full reports whether add would overwrite an open request.
func (l *requestLog) full() bool { return l.at(l.head).open }

func (l *requestLog) add(key uint64, sent time.Duration, held *repeats) {
	*l.at(l.head) = request{key: key, sent: sent, held: held, open: true}
	if l.head++; l.head-l.tail > l.size() {
		l.tail++
	}
}

// index brings the chains up to date. Left until a name is looked up, it takes
// a batch at a time, and the buckets' cache misses overlap.
func (l *requestLog) index() {
	for l.indexed = max(l.indexed, l.first()); l.indexed < l.head; l.indexed++ {
		r := l.at(l.indexed)
		bucket := l.bucket(r.key)
		r.chain = uint32(min(l.indexed-*bucket, l.size()))
		*bucket = l.indexed
	}
}

// first is the number of the oldest request in the ring.
func (l *requestLog) first() uint64 { return max(l.head, l.size()+1) - l.size() }

// waiting yields the open requests for a name, newest first.
func (l *requestLog) waiting(key uint64, yield func(*request)) {
	// A name's requests end together or oldest first, so none is open past a closed one.
	l.walk(key, l.tail, func(r *request) bool {
		open := r.open
		if open {
			yield(r)
		}
		return open
	})
}

// asked reports whether any request still in the ring was for the name.
func (l *requestLog) asked(key uint64) (found bool) {
	l.walk(key, l.first(), func(*request) bool {
		found = true
		return false
	})
	return found
}

func (l *requestLog) walk(key, floor uint64, yield func(*request) bool) {
	l.index()
	for number := *l.bucket(key); number >= floor; {
		r := l.at(number)
		if r.key == key && !yield(r) || uint64(r.chain) >= number {
			return
		}
		number -= uint64(r.chain)
	}
}
