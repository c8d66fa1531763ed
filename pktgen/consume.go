package pktgen

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/utilcache/utilcache/internal/base/ulc"
	"github.com/utilcache/utilcache/ndn"
)

// Defaults and limits of a consumer.
const (
	DefaultWindow  = 64
	DefaultTimeout = time.Second

	maxInFlight     = 1 << 20
	defaultInFlight = 1 << 16
	maxPitToken     = 32
)

// ConsumerConfig describes a run of Consume. The run ends at Count, at Duration
// or with the workload, whichever comes first; one of the two must be set.
type ConsumerConfig struct {
	Workload Workload
	Count    uint64
	Duration time.Duration

	// Window bounds the requests under way. A router would merge two Interests
	// for one name, so the second waits in the window until the first has
	// ended: every request gets a reply of its own. With no Rate either, the
	// window is DefaultWindow.
	Window int
	// Rate bounds the Interests a second; math.Inf(1) is as fast as possible.
	// With no Window, each leaves on time whatever became of the others, and
	// one Data satisfies every request that is waiting for its name.
	Rate float64
	// Timeout is the Interest's lifetime, after which the request is lost.
	// Nothing is sent again. Zero stands for DefaultTimeout.
	Timeout time.Duration

	MustBeFresh bool
	// PitToken is the length of a token that replies must echo; 0 sends none.
	PitToken int
	// AnyContent turns off the check of content, for producers other than Producer.
	AnyContent bool
	// ULCType is as in ndn.Link.
	ULCType uint16

	// Progress, if set, is called once a second from the running goroutine.
	Progress func(ConsumerStats)
}

// ConsumerStats is the outcome of a run.
type ConsumerStats struct {
	// Sent = Satisfied + Nacked + Corrupt + Lost, unless the run was cut short.
	Sent      uint64 `json:"sent"`
	Satisfied uint64 `json:"satisfied"`
	Nacked    uint64 `json:"nacked"`
	Corrupt   uint64 `json:"corrupt"` // answered with the wrong content or PitToken
	Lost      uint64 `json:"lost"`

	// Merged counts the satisfied requests that shared their Data with another.
	Merged uint64 `json:"merged"`
	// Late counts sound replies to requests that had timed out or been merged.
	Late uint64 `json:"late"`
	// Unexpected counts all other packets: malformed, or for names not asked for.
	Unexpected uint64 `json:"unexpected"`

	// Data counts sound Data packets, late or not. Bytes and ULC are sums over them.
	Data  uint64 `json:"data"`
	Bytes uint64 `json:"content_bytes"`
	ULC   uint64 `json:"ulc"`
	// Upstream counts those with a ULC above 0, which a hit at the next hop never has.
	Upstream uint64 `json:"upstream"`

	// Sending is how long there were Interests left to send.
	Sending time.Duration `json:"sending_ns"`
	// Elapsed ends at the last Interest or reply, not at the last time-out.
	Elapsed time.Duration `json:"elapsed_ns"`
	RTT     RTT           `json:"rtt_ns"`
}

// Validate reports what Consume would refuse.
func (c ConsumerConfig) Validate() error {
	switch {
	case c.Workload == nil:
		return errors.New("a consumer needs a workload")
	case c.Duration < 0:
		return fmt.Errorf("duration %v is negative", c.Duration)
	case c.Count == 0 && c.Duration == 0:
		return errors.New("a run needs a count or a duration")
	case c.Window < 0 || c.Window > maxInFlight:
		return fmt.Errorf("window %d is not between 0 and %d", c.Window, maxInFlight)
	case c.Rate < 0 || math.IsNaN(c.Rate):
		return fmt.Errorf("rate %v is not a number from 0 up", c.Rate)
	case c.Timeout != 0 && c.Timeout < time.Millisecond:
		return fmt.Errorf("timeout %v is below 1ms", c.Timeout)
	case c.PitToken < 0 || c.PitToken > maxPitToken:
		return fmt.Errorf("a PitToken has up to %d bytes, not %d", maxPitToken, c.PitToken)
	}
	return ulc.CheckType(int(cmp.Or(c.ULCType, ndn.DefaultULCType)))
}

func (c ConsumerConfig) withDefaults() ConsumerConfig {
	c.Count = cmp.Or(c.Count, math.MaxUint64)
	c.Duration = cmp.Or(c.Duration, math.MaxInt64)
	c.Timeout = cmp.Or(c.Timeout, DefaultTimeout)
	if c.Rate == 0 {
		c.Rate, c.Window = math.Inf(1), cmp.Or(c.Window, DefaultWindow)
	}
	return c
}

// logSize is how many requests to remember. When the oldest is still open, a
// window waits for it, and a bare rate gives it up as lost.
func (c ConsumerConfig) logSize() uint64 {
	size := max(defaultInFlight, 2*uint64(c.Window))
	if c.Window == 0 && !math.IsInf(c.Rate, 1) {
		size = max(size, uint64(min(c.Rate*c.Timeout.Seconds(), maxInFlight)))
	}
	return max(min(size, c.Count), 1)
}

// Consume sends Interests and checks the replies, on the calling goroutine,
// until every request has ended. With an error, ctx's included, it returns the
// figures so far.
func Consume(ctx context.Context, port Port, config ConsumerConfig) (ConsumerStats, error) {
	if err := config.Validate(); err != nil {
		return ConsumerStats{}, err
	}
	c := newConsumer(port, config.withDefaults())
	defer c.log.release()
	err := c.run(ctx)
	return c.snapshot(), err
}
