// Package demo shows what admitting by cost saves, with real packets on veth.
package demo

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/utilcache/utilcache/agent"
	"github.com/utilcache/utilcache/internal/netlab"
	"github.com/utilcache/utilcache/ndn"
	"github.com/utilcache/utilcache/pktgen"
)

// The scenario.
const (
	Contents  = 10_000
	Exponent  = 0.8 // of Zipf's law
	Capacity  = 500
	DataSize  = 1024
	CheapCost = 1
	DearCost  = 100
	DearOneIn = 4 // contents, by rank, is the dear producer's

	warmup   = 50_000
	requests = 300_000
	// A slow machine measures fewer requests instead of taking longer.
	warmupLimit  = time.Second
	requestLimit = 4 * time.Second
)

var cheapPrefix, dearPrefix = ndn.MustParseName("/cheap"), ndn.MustParseName("/dear")

// Result is one policy's figures after the warm-up.
type Result struct {
	Policy   string  `json:"policy"`
	Requests uint64  `json:"requests"`
	Hits     uint64  `json:"hits"`
	HitRatio float64 `json:"hit_ratio"`
	LinkCost float64 `json:"link_cost"` // mean a request
	Gain     float64 `json:"gain"`      // the fraction of the no-cache link cost saved
	Rate     float64 `json:"requests_per_second"`
	Lost     uint64  `json:"lost"`
}

// Run builds the network, measures a policy on it and takes it down. Every
// policy gets the same sequence of requests.
func Run(ctx context.Context, policy string) (_ Result, err error) {
	var n network
	defer func() { err = errors.Join(err, n.close()) }()
	node, consumer, err := n.build(policy)
	if err != nil {
		return Result{}, err
	}
	zipf, err := pktgen.NewZipf(Contents, Exponent)
	if err != nil {
		return Result{}, err
	}
	load := pktgen.ConsumerConfig{Workload: workload(zipf), Count: warmup, Duration: warmupLimit}
	_, before, err := consume(ctx, node, consumer, load)
	if err != nil {
		return Result{}, err
	}
	load.Count, load.Duration = requests, requestLimit
	stats, after, err := consume(ctx, node, consumer, load)
	if err != nil {
		return Result{}, err
	}
	hits, paid, saved := after.Hits-before.Hits, after.CostPaid-before.CostPaid, after.CostSaved-before.CostSaved
	return Result{
		Policy: policy, Requests: stats.Sent, Hits: hits, Lost: stats.Lost,
		HitRatio: float64(hits) / float64(stats.Sent),
		LinkCost: float64(paid) / float64(stats.Sent),
		Gain:     float64(saved) / float64(paid+saved),
		Rate:     float64(stats.Satisfied) / stats.Elapsed.Seconds(),
	}, nil
}

// consume sends the load, and returns the node's counters after it.
func consume(ctx context.Context, node *agent.Agent, port pktgen.Port, load pktgen.ConsumerConfig) (pktgen.ConsumerStats, agent.Traffic, error) {
	stats, err := pktgen.Consume(ctx, port, load)
	if err != nil {
		return stats, agent.Traffic{}, err
	}
	if stats.Corrupt > 0 || stats.Satisfied == 0 {
		return stats, agent.Traffic{}, fmt.Errorf("of %d requests, %d were lost and %d got the wrong Data", stats.Sent, stats.Lost, stats.Corrupt)
	}
	status, err := node.Status()
	return stats, status.Total, err
}

func workload(zipf *pktgen.Zipf) pktgen.Workload {
	random := rand.New(rand.NewPCG(1, 1))
	return func(dst ndn.Name) (ndn.Name, error) {
		rank, prefix := zipf.Rank(random.Uint64()), cheapPrefix
		if rank%DearOneIn == DearOneIn-1 {
			prefix = dearPrefix
		}
		return pktgen.AppendID(append(dst, prefix...), uint64(rank)), nil
	}
}

// network is a node with a consumer and two producers around it.
type network struct {
	undo []func() error
}

func (n *network) close() (err error) {
	for _, undo := range slices.Backward(n.undo) {
		err = errors.Join(err, undo())
	}
	return err
}

func (n *network) namespace() (*netlab.Namespace, error) {
	ns, err := netlab.New()
	if err == nil {
		n.undo = append(n.undo, ns.Close)
	}
	return ns, err
}

func (n *network) build(policy string) (node *agent.Agent, consumer pktgen.Port, err error) {
	router, err := n.namespace()
	if err != nil {
		return nil, nil, err
	}
	config := agent.Config{Name: "demo", Cache: agent.Cache{Policy: policy, Capacity: new(Capacity)}}
	for _, peer := range []struct {
		name   string
		cost   uint32
		serves ndn.Name
	}{{"consumer", 1, nil}, {"cheap", CheapCost, cheapPrefix}, {"dear", DearCost, dearPrefix}} {
		port, err := n.join(router, peer.name)
		if err != nil {
			return nil, nil, err
		}
		config.Faces = append(config.Faces, agent.Face{Name: peer.name, Interface: peer.name, Cost: &peer.cost})
		if peer.serves == nil {
			consumer = port
			continue
		}
		config.Routes = append(config.Routes, agent.Route{Prefix: peer.serves.String(), Face: peer.name})
		if err := n.produce(port, peer.serves); err != nil {
			return nil, nil, err
		}
	}
	if err := router.Do(func() (err error) { node, err = agent.Start(config, agent.Options{}); return err }); err != nil {
		return nil, nil, err
	}
	n.undo = append(n.undo, node.Close)
	return node, consumer, nil
}

// join adds a host at the far end of the router's interface of that name.
func (n *network) join(router *netlab.Namespace, name string) (port pktgen.Port, err error) {
	host, err := n.namespace()
	if err != nil {
		return nil, err
	}
	_, iface, err := netlab.Veth(netlab.End{Namespace: router, Name: name}, netlab.End{Namespace: host, Name: "eth0"}, 0)
	if err != nil {
		return nil, err
	}
	if err := host.Do(func() (err error) { port, err = pktgen.OpenEthernet(iface.Name, nil); return err }); err != nil {
		return nil, err
	}
	n.undo = append(n.undo, port.Close)
	return port, nil
}

func (n *network) produce(port pktgen.Port, prefix ndn.Name) error {
	producer, err := pktgen.NewProducer(pktgen.ProducerConfig{Prefix: prefix, Size: DataSize, NullSignature: true})
	if err != nil {
		return err
	}
	ctx, stop := context.WithCancel(context.Background())
	done := make(chan error)
	go func() { done <- producer.Run(ctx, port) }()
	n.undo = append(n.undo, func() error { stop(); return <-done })
	return nil
}
