package tests

import (
	"bytes"
	"context"
	bin "encoding/binary"
	"fmt"
	"math/rand/v2"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// load is a consumer that keeps a window of Interests under /p in flight, never
// retransmits, and checks every byte of what comes back.
type load struct {
	answered, lost, wrong, stale atomic.Int64

	t       *testing.T
	maxSize int
	timeout time.Duration // after which an Interest is lost
	// period, if set, is the FreshnessPeriod of some popular Data, which is then asked for with MustBeFresh too.
	period  time.Duration
	made    atomic.Uint32        // numbers each copy of such Data
	arrived map[uint32]time.Time // by that number, when it first came
	cancel  context.CancelFunc
	done    sync.WaitGroup
}

const loadWindow = 8

func loadName(id uint32) string { return fmt.Sprintf("/p/%08x", id) }

// loadID finds the name in any packet of the load.
func loadID(packet []byte) (uint32, bool) {
	_, rest, _ := bytes.Cut(packet, []byte{tComponent, 1, 'p', tComponent, 8})
	id, err := strconv.ParseUint(string(rest[:min(8, len(rest))]), 16, 32)
	return uint32(id), err == nil
}

func (l *load) ages(id uint32) bool { return l.period > 0 && id>>31 == 0 && id%2 == 0 }

// data is the same for a name whenever it is made, and differs between names in size and in every word.
// One that ages ends with its number.
func (l *load) data(id, number uint32) []byte {
	var metaInfo, signature []byte
	if l.ages(id) {
		metaInfo, signature = tlv(tMetaInfo, tlv(tFreshness, u32(uint32(l.period.Milliseconds())))), u32(number)
	}
	content := bytes.Repeat(u32(id), 1+int(id*2654435761>>8)%(l.maxSize/4))
	return tlv(tData, nameTLV(loadName(id)), metaInfo, tlv(tContent, content), tlv(tSigInfo, tlv(tSigType, []byte{0})), tlv(tSigValue, signature))
}

// askedFresh starts a PitToken that goes on with the milliseconds after which the Interest was sent.
// The answer thus tells which Interest it is for, however late it is read.
var askedFresh = append(varNumber(tPitToken), 8, 'f', 'r', 's', 'h')

func (l *load) interest(id uint32, began time.Time) []byte {
	name, lifetime := nameTLV(loadName(id)), tlv(tLifetime, u32(uint32(l.timeout.Milliseconds())))
	if !l.ages(id) || rand.N(2) == 0 {
		return tlv(tInterest, name, nonce(), lifetime)
	}
	return lp(tlv(tInterest, name, mustBeFresh, nonce(), lifetime), askedFresh, u32(uint32(time.Since(began).Milliseconds())))
}

// checkAge knows that the node had a Data no later than the consumer first did.
func (l *load) checkAge(packet []byte, number uint32, began time.Time) {
	const tick = 20 * time.Millisecond // by which the node's clock may lag
	first, known := l.arrived[number]
	if !known {
		l.arrived[number] = time.Now()
	} else if _, token, ok := bytes.Cut(packet[:32], askedFresh); ok {
		if asked := began.Add(time.Duration(bin.BigEndian.Uint32(token)) * time.Millisecond); asked.Sub(first) > l.period+tick {
			l.stale.Add(1)
		}
	}
}

func startLoad(consumer *peer, maxSize int, timeout time.Duration, producers ...*peer) *load {
	return (&load{maxSize: maxSize, timeout: timeout}).start(consumer, producers...)
}

func (l *load) start(consumer *peer, producers ...*peer) *load {
	l.t, l.arrived = consumer.t, map[uint32]time.Time{}
	ctx, cancel := context.WithCancel(l.t.Context())
	l.cancel = cancel
	for _, p := range producers {
		go l.produce(p)
	}
	l.done.Go(func() { l.consume(ctx, consumer) })
	l.expectProgress()
	return l
}

func (l *load) produce(p *peer) {
	for {
		select {
		case <-l.t.Context().Done():
			return
		case packet := <-p.inbox:
			if id, ok := loadID(packet); ok {
				_, _ = p.write(l.data(id, l.made.Add(1))) // a failure shows as a loss
			}
		}
	}
}

// consume asks in turn for a name never seen and for one of a popular few, which drift.
func (l *load) consume(ctx context.Context, p *peer) {
	sent, began := map[uint32]time.Time{}, time.Now()
	tick := time.NewTicker(20 * time.Millisecond)
	defer tick.Stop()
	for serial := uint32(0); ctx.Err() == nil || len(sent) > 0 && l.t.Context().Err() == nil; {
		for ctx.Err() == nil && len(sent) < loadWindow {
			serial++
			id := 1<<31 | serial
			if serial%2 == 0 {
				id = serial>>10 + rand.Uint32N(64)
			}
			if _, waiting := sent[id]; !waiting {
				sent[id] = time.Now()
				_, _ = p.write(l.interest(id, began))
			}
		}
		select {
		case packet := <-p.inbox:
			id, _ := loadID(packet)
			var number uint32
			if l.ages(id) && len(packet) >= 4 {
				number = bin.BigEndian.Uint32(packet[len(packet)-4:])
			}
			switch {
			case bytes.HasSuffix(packet, l.data(id, number)):
				if l.ages(id) {
					l.checkAge(packet, number, began)
				}
				l.answered.Add(1)
				delete(sent, id)
			case !isNack(packet): // a Nack ends as a loss
				l.wrong.Add(1)
			}
		case now := <-tick.C:
			for id, at := range sent {
				if now.Sub(at) > l.timeout {
					l.lost.Add(1)
					delete(sent, id)
				}
			}
		}
	}
}

func isNack(packet []byte) bool {
	fields := packet[min(2, len(packet)):]
	if token, ok := bytes.CutPrefix(fields, askedFresh); ok {
		fields = token[min(4, len(token)):]
	}
	return bytes.HasPrefix(fields, varNumber(tNack))
}

// expectProgress waits for many more answers than were in flight.
func (l *load) expectProgress() {
	l.t.Helper()
	want := l.answered.Load() + 50*loadWindow
	eventually(l.t, func() error {
		if l.answered.Load() < want {
			return fmt.Errorf("the load is stuck: %v", l)
		}
		return nil
	})
}

// stop waits for the Interests in flight.
func (l *load) stop() {
	l.cancel()
	l.done.Wait()
}

func (l *load) String() string {
	return fmt.Sprintf("%d answered, %d lost, %d wrong, %d stale", l.answered.Load(), l.lost.Load(), l.wrong.Load(), l.stale.Load())
}
