package lab

import (
	"bytes"
	"context"
	"errors"
	"sync/atomic"

	"github.com/utilcache/utilcache/internal/experiment/scenario"
	"github.com/utilcache/utilcache/ndn"
	"github.com/utilcache/utilcache/pktgen"
)

// producers answer on every producer's link. Routes see to it that each is
// asked only for its own contents.
type producers struct {
	// contentCost sums the ULC that Data has set out with.
	contentCost atomic.Uint64
	// produced is set for each content that is sent. It is nil unless the scenario is Tallied.
	produced []atomic.Bool
	stop     func() error
}

func startProducers(n *network, s *scenario.Scenario) (*producers, error) {
	p := new(producers)
	config := pktgen.ProducerConfig{Size: smallContent, NullSignature: true}
	if s.Weighed() {
		config.SizeOf = (&padder{scenario: s, mtu: n.transport.room(n.mtu)}).contentSize
	}
	if s.Tallied() {
		p.produced = make([]atomic.Bool, s.Contents)
	}
	if s.ContentCost != nil || p.produced != nil {
		var known ndn.Name
		config.ULC = func(name ndn.Name) uint32 {
			content, ok := s.ContentOf(name)
			if !ok {
				return 0
			}
			// pktgen also asks about a name of its own, to size its packets.
			if known = s.AppendName(known[:0], content); !bytes.Equal(name, known) {
				return 0
			}
			if p.produced != nil {
				p.produced[content].Store(true)
			}
			p.contentCost.Add(s.OriginCost(content))
			return uint32(s.OriginCost(content))
		}
	}
	if s.Traced() || s.CacheSize > 0 {
		config.NoCache = func(name ndn.Name) bool {
			content, ok := s.ContentOf(name)
			return ok && s.Unstorable(content)
		}
	}
	producer, err := pktgen.NewProducer(config)
	if err != nil {
		return nil, err
	}
	port, err := openPort(n.producers, n.cpu, n.transport)
	if err != nil {
		return nil, err
	}
	port.mtu = n.transport.room(n.mtu)
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan error, 1)
	go func() { done <- producer.Run(ctx, port) }()
	p.stop = func() error {
		cancel()
		return errors.Join(<-done, port.Close())
	}
	return p, nil
}
