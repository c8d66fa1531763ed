package lab

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"

	"golang.org/x/sync/errgroup"

	"github.com/utilcache/utilcache/internal/base/thread"
	"github.com/utilcache/utilcache/internal/experiment/topology"
	"github.com/utilcache/utilcache/internal/netlab"
	"github.com/utilcache/utilcache/internal/node/attach"
	"github.com/utilcache/utilcache/pktgen"
)

// network is one machine's part of a topology. Each router has a namespace; the consumers
// share one and the producers another, so that one socket serves each kind.
type network struct {
	consumers, producers *netlab.Namespace
	homes                []*netlab.Namespace // by node; nil for one on another machine
	made                 []*netlab.Namespace
	cpu                  int // that handles every frame, or anyCPU
	mtu                  int // of its veths, which is that of its narrowest tunnel
	transport            Transport
	routers              []pktgen.Peer // by link: where its consumer sends to
}

const anyCPU = -1

// interfaceName is the same at both ends of a link.
func interfaceName(link int) string { return "link" + strconv.Itoa(link) }

// usable reports whether a link can carry a request: hosts do not forward.
func usable(t *topology.Topology, link topology.Link) bool {
	return t.Nodes[link.A].Role == topology.Router || t.Nodes[link.B].Role == topology.Router
}

// build makes a share's namespaces and links. Whatever it returns, closing those in made undoes it.
func (n *network) build(ctx context.Context, share *Share) (err error) {
	t := share.Topology
	if n.cpu, n.mtu = anyCPU, share.Tunnels.narrowest(); share.OneCPU {
		n.cpu = thread.CPU()
	}
	n.homes, n.routers, n.transport = make([]*netlab.Namespace, len(t.Nodes)), make([]pktgen.Peer, len(t.Links)), share.Transport
	if n.consumers, err = n.namespace(); err != nil {
		return err
	}
	if n.producers, err = n.namespace(); err != nil {
		return err
	}
	for i, node := range t.Nodes {
		switch {
		case share.Homes[i] != share.Self:
		case node.Role == topology.Consumer:
			n.homes[i] = n.consumers
		case node.Role == topology.Producer:
			n.homes[i] = n.producers
		default:
			if n.homes[i], err = n.namespace(); err != nil {
				return err
			}
		}
	}
	return inParallel(ctx, len(t.Links), func(i int) error {
		if err := n.join(share, i); err != nil {
			return fmt.Errorf("link %s to %s: %w", t.Nodes[t.Links[i].A].ID, t.Nodes[t.Links[i].B].ID, err)
		}
		return nil
	})
}

// join makes the ends of a link that are on this machine.
func (n *network) join(share *Share, i int) (err error) {
	t := share.Topology
	near, far := t.Links[i].A, t.Links[i].B
	// The near end is here, and is a consumer's or a producer's if it can be.
	if n.homes[near] == nil || n.homes[far] != nil && t.Nodes[near].Role == topology.Router {
		near, far = far, near
	}
	var made *netlab.Interface
	switch {
	case n.homes[near] == nil || !usable(t, t.Links[i]):
		return nil
	case n.homes[far] == nil:
		if made, err = share.Tunnels.open(n.end(share, i, near), share.Homes[far], i); err == nil && n.cpu != anyCPU {
			err = made.ReceiveOn(n.cpu)
		}
	default:
		made, _, err = netlab.Veth(n.end(share, i, near), n.end(share, i, far), n.mtu)
	}
	if err != nil {
		return err
	}
	if n.routers[i] = peerOn(made.Index); n.transport == UDP {
		n.routers[i] = pktgen.Peer{UDP: endpoint(t, i, far)}
	}
	return nil
}

func (n *network) end(share *Share, link, node int) netlab.End {
	t := share.Topology
	end := netlab.End{Namespace: n.homes[node], Name: interfaceName(link), GRO: share.XDP == attach.Native && t.Nodes[node].Role != topology.Router}
	if n.transport == UDP {
		own, other := endpoint(t, link, node).Addr(), endpoint(t, link, t.Links[link].Across(node)).Addr()
		end.MAC, end.Addrs = macOf(own), []netip.Prefix{netip.PrefixFrom(own, subnetBits)}
		end.Neighbours = map[netip.Addr]net.HardwareAddr{other: macOf(other)}
	}
	return end
}

// separate gives each consumer and producer a namespace of its own, where it has its ports to itself.
func (n *network) separate(ctx context.Context, share *Share) (err error) {
	t, shared := share.Topology, slices.Clone(n.homes)
	for i, node := range t.Nodes {
		if shared[i] != nil && node.Role != topology.Router {
			if n.homes[i], err = n.namespace(); err != nil {
				return err
			}
		}
	}
	return inParallel(ctx, len(t.Links), func(i int) error {
		for _, node := range []int{t.Links[i].A, t.Links[i].B} {
			if n.homes[node] != shared[node] && usable(t, t.Links[i]) {
				return n.end(share, i, node).MoveFrom(shared[node])
			}
		}
		return nil
	})
}

func (n *network) namespace() (*netlab.Namespace, error) {
	ns, err := netlab.New()
	if err == nil {
		n.made = append(n.made, ns)
	}
	return ns, err
}

// There are many more workers than cores, since most wait for the kernel's RCU.
const workers = 16

// inParallel calls do for each number below count, until one fails or ctx ends.
func inParallel(parent context.Context, count int, do func(i int) error) error {
	group, ctx := errgroup.WithContext(parent)
	group.SetLimit(workers)
	for i := 0; i < count && ctx.Err() == nil; i++ {
		group.Go(func() error { return do(i) })
	}
	err := group.Wait()
	return cmp.Or(context.Cause(parent), err)
}

// closeAll is inParallel where one failure must not spare the others.
func closeAll(count int, do func(i int) error) error {
	errs := make([]error, count)
	_ = inParallel(context.Background(), count, func(i int) error { errs[i] = do(i); return nil })
	return errors.Join(errs...)
}
