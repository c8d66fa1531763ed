package tests

import (
	"bytes"
	"context"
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
	answered, lost, wrong atomic.Int64

	t       *testing.T
	maxSize int
	timeout time.Duration // after which an Interest is lost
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

// data is the same for a name whenever it is made, and differs between names in size and in every word.
func (l *load) data(id uint32) []byte {
	content := bytes.Repeat(u32(id), 1+int(id*2654435761>>8)%(l.maxSize/4))
	return tlv(tData, nameTLV(loadName(id)), tlv(tContent, content), tlv(tSigInfo, tlv(tSigType, []byte{0})), tlv(tSigValue))
}

func startLoad(consumer *peer, maxSize int, timeout time.Duration, producers ...*peer) *load {
	l := &load{t: consumer.t, maxSize: maxSize, timeout: timeout}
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
				_, _ = p.write(l.data(id)) // a failure shows as a loss
			}
		}
	}
}

// consume asks in turn for a name never seen and for one of a popular few, which drift.
func (l *load) consume(ctx context.Context, p *peer) {
	sent := map[uint32]time.Time{}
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
				_, _ = p.write(tlv(tInterest, nameTLV(loadName(id)), nonce(), tlv(tLifetime, u32(uint32(l.timeout.Milliseconds())))))
			}
		}
		select {
		case packet := <-p.inbox:
			id, _ := loadID(packet)
			switch {
			case bytes.HasSuffix(packet, l.data(id)):
				l.answered.Add(1)
				delete(sent, id)
			case !bytes.HasPrefix(packet[min(2, len(packet)):], varNumber(tNack)): // a Nack ends as a loss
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
	return fmt.Sprintf("%d answered, %d lost, %d wrong", l.answered.Load(), l.lost.Load(), l.wrong.Load())
}
