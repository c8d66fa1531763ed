package pktgen

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/utilcache/utilcache/internal/base/ulc"
	"github.com/utilcache/utilcache/ndn"
)

// ProducerConfig describes what a Producer serves.
type ProducerConfig struct {
	// Prefix limits the names served; empty serves all.
	Prefix ndn.Name
	// Size is the length of the content; see AppendContent.
	Size int
	// SizeOf, if set, gives each name a length in place of Size, from 0 to ndn.MaxPacketSize.
	SizeOf func(ndn.Name) int
	// Freshness is the FreshnessPeriod; with 0, Data is never fresh.
	Freshness time.Duration
	// NullSignature saves the time that DigestSha256 takes.
	NullSignature bool
	// ULC, if set, gives the cost that a name's Data sets out with.
	ULC func(ndn.Name) uint32
	// NoCache, if set, says which names' Data no cache may store.
	NoCache func(ndn.Name) bool
	// ULCType is as in ndn.Link.
	ULCType uint16

	// Count and Duration, where set, end a run before its context does.
	Count    uint64
	Duration time.Duration
}

// ProducerStats counts what a Producer did.
type ProducerStats struct {
	Served uint64 `json:"served"`
	Bytes  uint64 `json:"content_bytes"`
	// Ignored counts sound packets that are not Interests under the prefix.
	Ignored   uint64 `json:"ignored"`
	Malformed uint64 `json:"malformed"`
	// Oversized counts Interests whose Data would be larger than NDN allows.
	Oversized uint64 `json:"oversized"`
}

// Producer answers Interests with content derived from their names. It can run
// on several ports at once.
type Producer struct {
	config ProducerConfig
	mu     sync.Mutex
	stats  ProducerStats
}

// NewProducer checks the configuration.
func NewProducer(config ProducerConfig) (*Producer, error) {
	switch {
	case config.Size < 0 || config.Size > ndn.MaxPacketSize:
		return nil, fmt.Errorf("content size %d is not between 0 and %d", config.Size, ndn.MaxPacketSize)
	case config.Freshness != 0 && config.Freshness < time.Millisecond:
		return nil, fmt.Errorf("freshness %v is below 1ms", config.Freshness)
	case config.Duration < 0:
		return nil, fmt.Errorf("duration %v is negative", config.Duration)
	}
	if err := ulc.CheckType(int(cmp.Or(config.ULCType, ndn.DefaultULCType))); err != nil {
		return nil, err
	}
	return &Producer{config: config}, nil
}

// Stats returns the counts over all runs, and may be called during them. Data
// is counted before it leaves.
func (p *Producer) Stats() ProducerStats {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.stats
}

func (p *Producer) count(batch ProducerStats) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.stats.Served += batch.Served
	p.stats.Bytes += batch.Bytes
	p.stats.Ignored += batch.Ignored
	p.stats.Malformed += batch.Malformed
	p.stats.Oversized += batch.Oversized
}

// Run answers on port, on the calling goroutine. Reaching Count or Duration and
// the end of ctx all stop it without an error.
func (p *Producer) Run(ctx context.Context, port Port) error {
	return p.run(ctx, port, p.allowance())
}

func (p *Producer) run(ctx context.Context, port Port, left *atomic.Int64) error {
	r := responder{ProducerConfig: p.config, mtu: min(port.MTU(), ndn.MaxPacketSize), sequence: rand.Uint64()}
	r.request.Link.ULCType = r.ULCType
	if least := len(r.sign(nil, AppendID(append(ndn.Name{}, r.Prefix...), 0))); least > ndn.MaxPacketSize {
		return fmt.Errorf("%d bytes of content make a packet of at least %d, and NDN allows %d", r.Size, least, ndn.MaxPacketSize)
	}
	var rx [BatchSize]Message
	start := time.Now()
	for left.Load() > 0 && ctx.Err() == nil && (r.Duration == 0 || time.Since(start) < r.Duration) {
		n, err := port.Receive(rx[:min(max(left.Load(), 1), BatchSize)], maxWait)
		if err != nil {
			return err
		}
		var batch ProducerStats
		r.queued = 0
		for i := range n {
			queued, before := r.queued, batch
			r.answer(&rx[i], &batch)
			if r.Count > 0 && batch.Served > before.Served && left.Add(-1) < 0 { // another port served the last
				r.queued, batch = queued, before
			}
		}
		p.count(batch)
		if err := port.Send(r.tx[:r.queued]); err != nil {
			return err
		}
	}
	return nil
}
