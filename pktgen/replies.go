package pktgen

import (
	"bytes"
	"encoding/binary"
	"hash/maphash"
	"time"

	"github.com/utilcache/utilcache/ndn"
)

// receive takes the replies that have come, then times requests out.
func (c *consumer) receive(wait time.Duration) error {
	// More batches in than out, so that a backlog shrinks; but not without end.
	// A packet counts for as much as the fragments that the largest comes in.
	const packet, fragment = 8, 1
	const fullBudget = 4 * BatchSize * packet
	for budget := fullBudget; budget > 0; {
		before := time.Since(c.start)
		n, err := c.port.Receive(c.rx[:], wait)
		if err != nil {
			return err
		}
		now := time.Since(c.start)
		c.polled, c.silent = now, n == 0 && budget == fullBudget
		for i := range n {
			if c.decode(&c.rx[i]) {
				c.judge(now)
				budget -= packet
			} else {
				budget -= fragment
			}
		}
		if n < len(c.rx) {
			// All that came before the call has been read, so a consumer
			// that was kept off the CPU does not take that for loss.
			c.expire(before)
			return nil
		}
		if c.Window > 0 && c.log.oldest() == nil { // the whole window has been answered
			return nil
		}
		wait = 0
	}
	// Replies may still be queued, so allow them as long again.
	c.expire(time.Since(c.start) - c.Timeout)
	return nil
}

func (c *consumer) expire(now time.Duration) {
	for r := c.log.oldest(); r != nil && now-r.sent >= c.Timeout; r = c.log.oldest() {
		c.end(r, &c.stats.Lost)
	}
}

// end closes a request and counts its outcome.
func (c *consumer) end(r *request, outcome *uint64) {
	r.open = false
	*outcome++
	c.ended++
	if r.held != nil {
		c.released = append(c.released, r.held)
	}
}

// tokenFor derives the token from the name, so that it is the same whichever
// of several merged Interests a router takes it from.
func (c *consumer) tokenFor(key uint64) []byte {
	for i := 0; i < c.PitToken; i += 8 {
		binary.LittleEndian.PutUint64(c.token[i:], key+uint64(i))
	}
	return c.token[:c.PitToken]
}

// decode reports whether msg is, or completes, a Data or a Nack in c.reply.
func (c *consumer) decode(msg *Message) bool {
	_, err := c.reply.Decode(msg.Packet)
	if err == nil && c.reply.Kind == ndn.KindFragment {
		var whole bool
		if whole, err = c.fragments.Add(msg.Peer, &c.reply); !whole && err == nil {
			return false
		}
	}
	if err != nil || c.reply.Kind != ndn.KindData && c.reply.Kind != ndn.KindNack {
		c.stats.Unexpected++
		return false
	}
	return true
}

func (c *consumer) judge(now time.Duration) {
	reply, stats := &c.reply, &c.stats
	key := maphash.Bytes(c.seed, reply.Name())
	outcome := c.outcome(key)
	var answered uint64
	c.log.waiting(key, func(r *request) {
		answered++
		c.end(r, outcome)
		if outcome == &stats.Satisfied {
			c.rtt.add(now - r.sent)
		}
	})
	if answered == 0 {
		if outcome == &stats.Corrupt || !c.log.asked(key) {
			stats.Unexpected++
			return
		}
		stats.Late++
	}
	stats.Elapsed = now
	if outcome == &stats.Satisfied {
		stats.Merged += max(answered, 1) - 1
		stats.Data++
		stats.Bytes += uint64(len(reply.Data.Content))
		stats.ULC += uint64(reply.Link.ULC.Value)
		stats.Upstream += uint64(min(reply.Link.ULC.Value, 1))
	}
}

// outcome picks the counter for the requests that c.reply answers.
func (c *consumer) outcome(key uint64) *uint64 {
	switch reply := &c.reply; {
	case reply.Kind == ndn.KindNack:
		return &c.stats.Nacked
	case c.PitToken > 0 && !bytes.Equal(reply.Link.PitToken, c.tokenFor(key)),
		!c.AnyContent && !contentMatches(reply.Data.Name, reply.Data.Content):
		return &c.stats.Corrupt
	}
	return &c.stats.Satisfied
}
