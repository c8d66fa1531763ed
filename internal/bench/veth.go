package bench

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/cilium/ebpf"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/agent"
	"github.com/utilcache/utilcache/internal/netlab"
	"github.com/utilcache/utilcache/ndn"
	"github.com/utilcache/utilcache/pktgen"
)

const vethRound = 150 * time.Millisecond

var vethContent = contentSize(ndn.Data{Name: pktgen.AppendID(slices.Clip(prefix), names-1)}, dataSize)

// wires is a namespace with plain veths: a node or a bare program at one end of each, a port at the other.
type wires struct {
	ns      *netlab.Namespace
	closers []func() error
}

func (w *wires) close() (err error) {
	for _, closer := range w.closers {
		err = errors.Join(err, closer())
	}
	return errors.Join(err, w.ns.Close())
}

func (w *wires) add(name string) (near *netlab.Interface, port pktgen.Port, err error) {
	near, far, err := netlab.Veth(
		netlab.End{Namespace: w.ns, Name: name, MAC: nodeMAC},
		netlab.End{Namespace: w.ns, Name: name + "-peer", MAC: peerMACs[down]}, 0)
	if err != nil {
		return nil, nil, err
	}
	err = w.ns.Do(func() (err error) {
		if port, err = pktgen.OpenEthernet(far.Name, nodeMAC); err == nil {
			w.closers = append(w.closers, port.Close)
		}
		return err
	})
	return near, port, err
}

// filledNode starts a node that holds the names, and returns a port to ask it by.
func (w *wires) filledNode(ctx context.Context, policy string) (*agent.Agent, pktgen.Port, error) {
	_, consumer, errDown := w.add("down")
	_, upstream, errUp := w.add("up")
	producer, err := pktgen.NewProducer(pktgen.ProducerConfig{Size: vethContent})
	if err := errors.Join(errDown, errUp, err); err != nil {
		return nil, nil, err
	}
	remote := fmt.Sprintf("ether://[%s]", peerMACs[down])
	var node *agent.Agent
	if err := w.ns.Do(func() (err error) {
		node, err = agent.Start(agent.Config{
			Cache:  agent.Cache{Policy: policy, Capacity: new(4 * names)},
			Faces:  []agent.Face{{Name: "down", Interface: "down", Remote: remote}, {Name: "up", Interface: "up", Remote: remote}},
			Routes: []agent.Route{{Prefix: "/", Face: "up"}},
		}, agent.Options{})
		return err
	}); err != nil {
		return nil, nil, err
	}
	w.closers = append(w.closers, node.Close)

	serving, stop := context.WithCancel(ctx)
	served := make(chan error)
	go func() { served <- producer.Run(serving, upstream) }()
	_, err = pktgen.Consume(ctx, consumer, pktgen.ConsumerConfig{Workload: pktgen.Sequential(prefix, names), Count: 4 * names})
	stop()
	return node, consumer, errors.Join(err, <-served)
}

// reflector answers every frame from TC, as the node must on a plain veth, with the first name's Data.
func (w *wires) reflector(bare *bareObjects) (pktgen.Port, error) {
	near, port, err := w.add("bare")
	if err != nil {
		return nil, err
	}
	data := ndn.Data{Name: pktgen.AppendID(slices.Clip(prefix), 0)}
	data.Content = pktgen.AppendContent(nil, data.Name, vethContent)
	reply := ethernet(nodeMAC, peerMACs[down], (&ndn.Link{ULC: ndn.Some(uint32(0))}).Append(nil, data.Append(nil)))
	var script bareScript
	script.List[0] = newStep(reply)
	return port, errors.Join(bare.Script.Set(script), attachTC(near, bare.BareReply))
}

func attachTC(iface *netlab.Interface, program *ebpf.Program) error {
	nl := iface.Namespace.Netlink()
	err := nl.QdiscAdd(&netlink.Clsact{QdiscAttrs: netlink.QdiscAttrs{
		LinkIndex: iface.Index, Handle: netlink.MakeHandle(0xffff, 0), Parent: netlink.HANDLE_CLSACT,
	}})
	return errors.Join(err, nl.FilterAdd(&netlink.BpfFilter{
		FilterAttrs: netlink.FilterAttrs{LinkIndex: iface.Index, Parent: netlink.HANDLE_MIN_INGRESS, Protocol: unix.ETH_P_ALL},
		Fd:          program.FD(), DirectAction: true,
	}))
}

// replyRate asks for so many names in turn, flat out, and returns the sound replies a second.
func replyRate(ctx context.Context, port pktgen.Port, contents uint64) (float64, error) {
	stats, err := pktgen.Consume(ctx, port, pktgen.ConsumerConfig{
		Workload: pktgen.Sequential(prefix, contents), Duration: vethRound, Rate: math.Inf(1), Timeout: vethRound,
	})
	if err == nil && (stats.Corrupt > 0 || stats.Unexpected > 0 || stats.Data == 0) {
		err = fmt.Errorf("%d sound replies, %d corrupt and %d unexpected", stats.Data, stats.Corrupt, stats.Unexpected)
	}
	return float64(stats.Data) / stats.Elapsed.Seconds(), err
}

func measureVeth(ctx context.Context, bare *bareObjects, opts Options) (_ []*series, err error) {
	var w wires
	if w.ns, err = netlab.New(); err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, w.close()) }()
	node, port, err := w.filledNode(ctx, opts.Policy)
	if err != nil {
		return nil, err
	}
	barePort, err := w.reflector(bare)
	if err != nil {
		return nil, err
	}
	before, err := node.Status()
	if err != nil {
		return nil, err
	}
	hits := &series{name: "veth-hit", unit: unitRate}
	for range opts.Rounds {
		baseline, errBare := replyRate(ctx, barePort, 1)
		value, errNode := replyRate(ctx, port, names)
		if err := errors.Join(errBare, errNode); err != nil {
			return nil, err
		}
		hits.add(value, baseline)
	}
	after, err := node.Status()
	if misses := after.Total.Misses - before.Total.Misses; err == nil && misses > 0 {
		err = fmt.Errorf("%d Interests on veth were not hits", misses)
	}
	return []*series{hits}, err
}
