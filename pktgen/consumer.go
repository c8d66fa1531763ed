package pktgen

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"hash/maphash"
	"io"
	"time"

	"github.com/utilcache/utilcache/ndn"
)

// silentPoll is the most that leaving a silent port unread adds to a round trip.
const silentPoll = 200 * time.Microsecond

// consumer is the state of one run. Times count from start.
type consumer struct {
	ConsumerConfig
	port  Port
	mtu   int
	start time.Time
	stats ConsumerStats
	rtt   histogram
	// The port was last read at polled, and was silent if it had nothing.
	polled time.Duration
	silent bool

	// Names are known by a 64-bit hash, seeded anew for each run.
	seed maphash.Seed
	log  requestLog
	// drawn counts the requests taken from the workload, sent or held.
	drawn, ended    uint64
	released, spare []*repeats

	interest  template
	name      ndn.Name
	scratch   []byte
	token     [maxPitToken]byte
	reply     ndn.Packet
	fragments ndn.Reassembler[Peer]
	tx, rx    [BatchSize]Message
}

func newConsumer(port Port, config ConsumerConfig) *consumer {
	c := &consumer{
		ConsumerConfig: config,
		port:           port,
		mtu:            min(port.MTU(), ndn.MaxPacketSize),
		seed:           maphash.MakeSeed(),
		log:            newRequestLog(config.logSize(), uint64(cmp.Or(config.Window, maxInFlight))),
		interest:       newTemplate(config.MustBeFresh, config.Timeout),
	}
	c.reply.Link.ULCType = config.ULCType
	return c
}

func (c *consumer) snapshot() ConsumerStats {
	c.stats.RTT = c.rtt.summary()
	return c.stats
}

func (c *consumer) run(ctx context.Context) error {
	c.start = time.Now()
	for reported := time.Duration(0); ctx.Err() == nil; {
		now := time.Since(c.start)
		wait, err := c.send(now)
		if err != nil {
			return err
		}
		// With more to send at once, do not spend a system call a batch on a silent port.
		if wait == 0 && c.Window == 0 && c.silent && now-c.polled < silentPoll {
			continue
		}
		if oldest := c.log.oldest(); oldest != nil {
			wait = min(wait, c.Timeout-(now-oldest.sent))
		} else if c.exhausted(now) {
			if wait = min(wait, c.linger(now)); wait <= 0 {
				return nil
			}
		}
		if err := c.receive(wait); err != nil {
			return err
		}
		if c.Progress != nil && now-reported >= time.Second {
			reported = now
			c.Progress(c.snapshot())
		}
	}
	return ctx.Err()
}

// exhausted reports whether nothing is left to send.
func (c *consumer) exhausted(now time.Duration) bool {
	return c.stats.Sent == c.Count || now >= c.Duration
}

// linger is how much longer merged requests may yet get Data of their own.
func (c *consumer) linger(now time.Duration) time.Duration {
	if c.stats.Late >= c.stats.Merged {
		return 0
	}
	return min(2*c.rtt.max+maxWait, c.Timeout) - (now - c.stats.Elapsed)
}

// send sends at most one batch, and returns how long there will be no more to
// send unless a request ends.
func (c *consumer) send(now time.Duration) (wait time.Duration, err error) {
	if c.stats.Sent < c.Count {
		c.stats.Sending = min(now, c.Duration)
	}
	n, interval := 0, float64(time.Second)/c.Rate
	for ; n < BatchSize; n++ {
		if c.exhausted(now) {
			wait = maxWait
			break
		}
		if early := float64(c.stats.Sent)*interval - float64(now); early > 0 {
			wait = time.Duration(min(early, float64(maxWait)))
			break
		}
		key, held, ok, err := c.next()
		if err != nil {
			return 0, errors.Join(err, c.port.Send(c.tx[:n]))
		} else if !ok {
			wait = maxWait
			break
		}
		if err := c.encode(&c.tx[n], key); err != nil {
			return 0, errors.Join(err, c.port.Send(c.tx[:n]))
		}
		if c.log.full() {
			c.end(c.log.oldest(), &c.stats.Lost)
		}
		c.log.add(key, now, held)
		c.stats.Sent++
		c.stats.Elapsed = now
	}
	return wait, c.port.Send(c.tx[:n])
}

// next puts the name to send in c.name, if one may go now. It returns the
// name's key and the repeats that go on waiting behind it.
func (c *consumer) next() (key uint64, held *repeats, ok bool, err error) {
	if c.Window > 0 && c.log.full() {
		return 0, nil, false, nil
	}
	if len(c.released) > 0 {
		held = pop(&c.released)
		c.name = append(c.name[:0], held.name...)
		if held.count--; held.count == 0 {
			c.spare, held = append(c.spare, held), nil
		}
		return maphash.Bytes(c.seed, c.name), held, true, nil
	}
	for c.drawn < c.Count && (c.Window == 0 || c.drawn-c.ended < uint64(c.Window)) {
		if c.name, err = c.Workload(c.name[:0]); errors.Is(err, io.EOF) {
			c.Count = c.drawn
			break
		} else if err != nil {
			return 0, nil, false, err
		}
		c.drawn++
		if key = maphash.Bytes(c.seed, c.name); c.Window == 0 || !c.hold(key) {
			return key, nil, true, nil
		}
	}
	return 0, nil, false, nil
}

// hold puts c.name behind the request in flight for it, if there is one.
func (c *consumer) hold(key uint64) (held bool) {
	c.log.waiting(key, func(r *request) {
		if r.held == nil {
			if len(c.spare) == 0 {
				c.spare = append(c.spare, new(repeats))
			}
			r.held = pop(&c.spare)
			r.held.name = append(r.held.name[:0], c.name...)
		}
		r.held.count++
		held = true
	})
	return held
}

func pop(stack *[]*repeats) *repeats {
	last := len(*stack) - 1
	top := (*stack)[last]
	*stack = (*stack)[:last]
	return top
}

func (c *consumer) encode(msg *Message, key uint64) error {
	if c.PitToken == 0 {
		msg.Packet = c.interest.append(msg.Packet[:0], c.name)
	} else {
		c.scratch = c.interest.append(c.scratch[:0], c.name)
		link := ndn.Link{PitToken: c.tokenFor(key)}
		msg.Packet = link.Append(msg.Packet[:0], c.scratch)
	}
	if len(msg.Packet) > c.mtu {
		return fmt.Errorf("the Interest for %.60s takes %d bytes, and the link carries %d", c.name, len(msg.Packet), c.mtu)
	}
	return nil
}
