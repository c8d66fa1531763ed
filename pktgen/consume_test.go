package pktgen

import (
	"context"
	"errors"
	"math"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/utilcache/utilcache/ndn"
)

// scriptedPort answers each batch of Interests after a millisecond.
type scriptedPort struct {
	answer  func(interests []ndn.Packet) [][]byte
	waiting []ndn.Packet
	replies [][]byte
	most    int
}

func (*scriptedPort) MTU() int     { return 1500 }
func (*scriptedPort) Close() error { return nil }

func (p *scriptedPort) Send(msgs []Message) error {
	for _, msg := range msgs {
		var interest ndn.Packet
		if _, err := interest.Decode(slices.Clone(msg.Packet)); err != nil {
			return err
		}
		p.waiting = append(p.waiting, interest)
	}
	p.most = max(p.most, len(p.waiting))
	return nil
}

func (p *scriptedPort) Receive(msgs []Message, wait time.Duration) (int, error) {
	if len(p.waiting) > 0 {
		time.Sleep(time.Millisecond)
		p.replies, p.waiting = append(p.replies, p.answer(p.waiting)...), nil
	} else if len(p.replies) == 0 {
		time.Sleep(wait)
	}
	n := min(len(msgs), len(p.replies))
	for i := range n {
		msgs[i].Packet = p.replies[i]
	}
	p.replies = p.replies[n:]
	return n, nil
}

func replyFor(name, contentOf ndn.Name, token []byte) []byte {
	link := ndn.Link{PitToken: token, ULC: ndn.Some[uint32](3)}
	return link.Append(nil, (&ndn.Data{Name: name, Content: AppendContent(nil, contentOf, 10)}).AppendNullSigned(nil))
}

func answerEach(interests []ndn.Packet) (replies [][]byte) {
	for _, i := range interests {
		replies = append(replies, replyFor(i.Name(), i.Name(), i.Link.PitToken))
	}
	return replies
}

// answerMerging sends one Data for each name, as a router does.
func answerMerging(interests []ndn.Packet) [][]byte {
	slices.SortFunc(interests, func(a, b ndn.Packet) int { return slices.Compare(a.Name(), b.Name()) })
	return answerEach(slices.CompactFunc(interests, func(a, b ndn.Packet) bool { return a.Name().Equal(b.Name()) }))
}

func answerNone([]ndn.Packet) [][]byte { return nil }

func answerBadly(interests []ndn.Packet) (replies [][]byte) {
	for _, i := range interests {
		name, token := i.Name(), i.Link.PitToken
		replies = append(replies, map[string][]byte{
			"/p/0": replyFor(name, name, token),
			"/p/1": (&ndn.Link{Nack: ndn.Some(ndn.NackNoRoute)}).Append(nil, i.Payload),
			"/p/2": replyFor(name, testPrefix, token),
			"/p/3": replyFor(name, name, []byte{1}),
			"/p/4": replyFor(testPrefix, testPrefix, token),
			"/p/5": replyFor(name, name, token)[:20],
		}[name.String()])
	}
	return replies
}

func TestConsumerAccounts(t *testing.T) {
	flood := math.Inf(1)
	for name, c := range map[string]struct {
		config ConsumerConfig
		answer func([]ndn.Packet) [][]byte
		want   ConsumerStats
	}{
		"a window never lets a router merge": {
			ConsumerConfig{Workload: zipfWorkload(t, 50, 1), Count: 70000, Window: 16, PitToken: 6},
			answerMerging, ConsumerStats{Sent: 70000, Satisfied: 70000, Data: 70000},
		},
		"merged requests are not lost": {
			ConsumerConfig{Workload: Sequential(testPrefix, 4), Count: 128, Rate: flood, PitToken: 32},
			answerMerging, ConsumerStats{Sent: 128, Satisfied: 128, Merged: 120, Data: 8},
		},
		"a cache answers merged requests too": {
			ConsumerConfig{Workload: Sequential(testPrefix, 4), Count: 128, Rate: flood},
			answerEach, ConsumerStats{Sent: 128, Satisfied: 128, Merged: 120, Late: 120, Data: 128},
		},
		"held requests go out after a loss": {
			ConsumerConfig{Workload: Sequential(testPrefix, 2), Count: 9},
			answerNone, ConsumerStats{Sent: 9, Lost: 9},
		},
		"a flood outruns the log": {
			ConsumerConfig{Workload: Sequential(testPrefix, 0), Count: 70000, Rate: flood, Timeout: time.Minute},
			answerNone, ConsumerStats{Sent: 70000, Lost: 70000},
		},
		"a rate is kept for a duration": {
			ConsumerConfig{Workload: Sequential(testPrefix, 0), Duration: 2 * time.Second, Rate: 100},
			answerEach, ConsumerStats{Sent: 200, Satisfied: 200, Data: 200},
		},
		"a trace ends the run": {
			ConsumerConfig{Workload: Trace(testPrefix, strings.NewReader("1\n1\n2\n1")), Count: 100},
			answerMerging, ConsumerStats{Sent: 4, Satisfied: 4, Data: 4},
		},
		"every kind of bad reply": {
			ConsumerConfig{Workload: Sequential(testPrefix, 0), Count: 6, PitToken: 4},
			answerBadly, ConsumerStats{Sent: 6, Satisfied: 1, Nacked: 1, Corrupt: 2, Lost: 2, Unexpected: 2, Data: 1},
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				port := &scriptedPort{answer: c.answer}
				got, err := Consume(t.Context(), port, c.config)
				if got.Satisfied > 0 && got.RTT.P99 != time.Millisecond {
					t.Errorf("RTT is %+v", got.RTT)
				}
				c.want.Bytes, c.want.ULC, c.want.Elapsed, c.want.RTT = 10*c.want.Data, 3*c.want.Data, got.Elapsed, got.RTT
				c.want.Upstream, c.want.Sending = c.want.Data, got.Sending
				if err != nil || got != c.want {
					t.Errorf("%v\n got %+v\nwant %+v", err, got, c.want)
				}
				if c.config.Window > 0 && port.most > c.config.Window {
					t.Errorf("%d Interests were in flight", port.most)
				}
			})
		})
	}
}

func TestConsumerStops(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		port, config := &scriptedPort{answer: answerEach}, ConsumerConfig{Workload: Sequential(testPrefix, 0), Window: 1}
		if _, err := Consume(ctx, port, config); err == nil || port.most > 0 {
			t.Errorf("an unbounded run began: %v", err)
		}
		config.Duration = time.Hour
		if stats, err := Consume(ctx, port, config); !errors.Is(err, context.DeadlineExceeded) || stats.Satisfied == 0 {
			t.Errorf("%+v, %v", stats, err)
		}
	})
}
