package lab

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"time"

	"github.com/utilcache/utilcache/internal/experiment/result"
	"github.com/utilcache/utilcache/internal/experiment/scenario"
	"github.com/utilcache/utilcache/ndn"
	"github.com/utilcache/utilcache/pktgen"
)

// lifetime outlasts the stalls of a loaded machine.
const lifetime = 4 * time.Second

var errLosing = errors.New("the network is losing packets")

// consumers are all the scenario's consumers as one pktgen consumer. That keeps
// their requests in order, and never has one name under way twice, which
// PITs would merge into fewer link crossings than the model has.
type consumers struct {
	*port
	scenario *scenario.Scenario
	routers  []pktgen.Peer // as in network
	stream   *scenario.Stream
	progress *scenario.Progress
	tally    *result.Tally // nil unless the requests under way go into one
	follower *follower     // with a tally

	left           int64 // requests for objects that run has yet to draw
	buffer, unread []scenario.Request
	// unsent holds the requests that pktgen has drawn and not yet sent, oldest first.
	unsent    []unsent
	spare     []ndn.Name
	packet    ndn.Packet
	fragments ndn.Reassembler[pktgen.Peer]
}

type unsent struct {
	name   ndn.Name
	to     pktgen.Peer
	flight *flight // nil with no follower
}

func openConsumers(n *network, s *scenario.Scenario) (*consumers, error) {
	port, err := openPort(n.consumers, n.cpu, n.transport)
	if err != nil {
		return nil, err
	}
	return &consumers{port: port, scenario: s, routers: n.routers, stream: s.Stream(), buffer: make([]scenario.Request, 1024)}, nil
}

// windowFor returns how many requests may be under way. A miss's Data evicts
// later than in the model, so for a while it is as good as one more slot. This
// keeps such slots to an eighth of a cache, averaged over the paths through it.
func windowFor(s *scenario.Scenario) int {
	const slack = 1.0 / 8
	var visits, crowding float64
	for node, share := range s.Visits() {
		if slots := s.Topology.Nodes[node].Cache; slots > 0 {
			visits += share
			crowding += share * share / float64(slots)
		}
	}
	if visits == 0 {
		return MaxWindow
	}
	return int(max(1, min(slack*visits/crowding, MaxWindow)))
}

// run sends the stream's next requests, and waits until each has ended.
func (c *consumers) run(ctx context.Context, requests int64, window int) (pktgen.ConsumerStats, error) {
	ctx, giveUp := context.WithCancelCause(ctx)
	defer giveUp(nil)
	count := uint64(requests)
	if c.left = requests; c.scenario.Segmented() {
		count = math.MaxInt64 // next ends the run
	}
	losses := lossWatch{window: uint64(window)}
	stats, err := pktgen.Consume(ctx, c, pktgen.ConsumerConfig{
		Workload: c.next, Count: count, Window: window, Timeout: lifetime,
		Progress: func(s pktgen.ConsumerStats) {
			if err := losses.check(s); err != nil {
				giveUp(err)
			}
		},
	})
	switch {
	case ctx.Err() != nil:
		err = context.Cause(ctx)
	case err != nil:
	case stats.Corrupt+stats.Nacked > 0:
		err = fmt.Errorf("%d requests got the wrong Data, and %d a Nack", stats.Corrupt, stats.Nacked)
	case c.left > 0:
		err = fmt.Errorf("the requests ended after %d of %d", requests-c.left, requests)
	}
	return stats, err
}

// lossWatch gives up on a broken network. Each loss holds a slot of the window for a lifetime,
// so the run would take days. It judges only the requests since all was last well.
type lossWatch struct{ window, sent, lost uint64 }

func (w *lossWatch) check(s pktgen.ConsumerStats) error {
	switch sent, lost := s.Sent-w.sent, s.Lost-w.lost; {
	case lost <= sent/100:
		w.sent, w.lost = s.Sent, s.Lost
	case lost >= 3*w.window:
		return fmt.Errorf("%w: %d of the last %d requests", errLosing, lost, sent)
	}
	return nil
}

// next is a pktgen.Workload.
func (c *consumers) next(dst ndn.Name) (_ ndn.Name, err error) {
	if c.left == 0 {
		return dst, io.EOF
	}
	if len(c.unread) == 0 {
		if c.unread, err = c.stream.Read(c.buffer); err != nil {
			return dst, err
		}
		c.progress.Add(c.scenario.Ended(c.unread))
	}
	request := c.unread[0]
	c.unread = c.unread[1:]
	if !request.More {
		c.left--
	}
	var followed *flight
	if c.follower != nil {
		followed = c.follower.drawn(request)
	}
	var name ndn.Name
	if last := len(c.spare) - 1; last >= 0 {
		name, c.spare = c.spare[last][:0], c.spare[:last]
	}
	name = c.scenario.AppendName(name, request.Content)
	link := c.scenario.Path(int(request.Consumer), int(request.Producer)).Links[0]
	c.unsent = append(c.unsent, unsent{name, c.routers[link], followed})
	return append(dst, name...), nil
}

// Send gives each Interest to the consumer that has waited longest to ask for its name.
func (c *consumers) Send(msgs []pktgen.Message) error {
	for i := range msgs {
		if _, err := c.packet.Decode(msgs[i].Packet); err != nil {
			return err
		}
		name := c.packet.Name()
		at := slices.IndexFunc(c.unsent, func(u unsent) bool { return bytes.Equal(u.name, name) })
		msgs[i].Peer = c.unsent[at].to
		if c.follower != nil {
			c.follower.sent(c.unsent[at].flight, time.Now())
		}
		c.spare = append(c.spare, c.unsent[at].name)
		c.unsent = slices.Delete(c.unsent, at, at+1)
	}
	return c.port.Send(msgs)
}

// Receive shows the replies to the follower, if there is one.
func (c *consumers) Receive(msgs []pktgen.Message, wait time.Duration) (int, error) {
	n, err := c.port.Receive(msgs, wait)
	if c.follower == nil {
		return n, err
	}
	for i := range n {
		_, err := c.packet.Decode(msgs[i].Packet)
		if err == nil && c.packet.Kind == ndn.KindFragment {
			_, err = c.fragments.Add(msgs[i].Peer, &c.packet) // the last turns it into the whole
		}
		if err == nil && c.packet.Kind == ndn.KindData {
			c.follower.received(&c.packet)
		}
	}
	c.follower.settle(time.Now().Add(-2 * lifetime)) // by when pktgen has given up too
	return n, err
}
