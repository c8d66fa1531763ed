package bench

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/utilcache/utilcache/ndn"
	"github.com/utilcache/utilcache/pktgen"
)

const (
	hitBurst = 32
	// missBurst brings no more Data at once than a forwarder's socket holds by default.
	missBurst = 8
	// burstWait is how long a reply may take before the next burst leaves without it.
	burstWait = 200 * time.Millisecond
)

// burster asks in bursts of one size, each after the last has its Data. With a window in
// their place, a faster server would get smaller batches, and pay for more interrupts.
type burster struct {
	variant
	port      pktgen.Port
	asked     uint32
	fragments ndn.Reassembler[struct{}]
}

// nextHeld and nextNew number the names of hits and of misses.
func (b *burster) nextHeld() uint32 { b.asked++; return b.asked % uint32(b.names) }
func (b *burster) nextNew() uint32  { b.asked++; return b.asked + uint32(b.names) }

// burst sends Interests in one call, and counts the whole Data that come back.
func (b *burster) burst(size int, next func() uint32) (data int, err error) {
	var messages [pktgen.BatchSize]pktgen.Message
	for i := range size {
		interest := ndn.Interest{Name: b.name(next()), Nonce: ndn.Some(rand.Uint32())}
		messages[i].Packet = interest.Append(nil)
	}
	if err := b.port.Send(messages[:size]); err != nil {
		return 0, err
	}
	for n := 1; n > 0 && data < size; {
		if n, err = b.port.Receive(messages[:], burstWait); err != nil {
			return data, err
		}
		for _, m := range messages[:n] {
			if whole, err := b.completesData(m.Packet); err != nil {
				return data, fmt.Errorf("a reply: %w", err)
			} else if whole {
				data++
			}
		}
	}
	return data, nil
}

// askTwice tells a node's pacing that this is a load generator, whose repeats are no sign of loss.
func (b *burster) askTwice() error {
	_, err := b.burst(missBurst, b.nextHeld)
	b.asked -= missBurst
	_, errAgain := b.burst(missBurst, b.nextHeld)
	return errors.Join(err, errAgain)
}

func (b *burster) completesData(datagram []byte) (whole bool, err error) {
	var p ndn.Packet
	if _, err = p.Decode(datagram); err == nil && p.Kind == ndn.KindFragment {
		_, err = b.fragments.Add(struct{}{}, &p)
	}
	if err != nil || p.Kind != ndn.KindData {
		return false, err
	}
	if len(p.Payload) < b.size*9/10 {
		return false, fmt.Errorf("its Data has %d bytes, not about %d", len(p.Payload), b.size)
	}
	return true, nil
}
