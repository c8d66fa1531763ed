package lab

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"sync"

	"github.com/utilcache/utilcache/internal/experiment/topology"
	"github.com/utilcache/utilcache/internal/netlab"
)

// network is a topology on veth. Each router has a namespace; the consumers
// share one and the producers another, so that one socket serves each kind.
type network struct {
	consumers, producers *netlab.Namespace
	homes                []*netlab.Namespace // by node
	made                 []*netlab.Namespace
	hostIfindex          []int // by link: that of its consumer's or producer's end
}

// interfaceName is the same at both ends of a link.
func interfaceName(link int) string { return "link" + strconv.Itoa(link) }

// usable reports whether a link can carry a request: hosts do not forward.
func usable(t *topology.Topology, link topology.Link) bool {
	return t.Nodes[link.A].Role == topology.Router || t.Nodes[link.B].Role == topology.Router
}

// build makes the namespaces and links. Whatever it returns, close undoes it.
func (n *network) build(ctx context.Context, t *topology.Topology, native bool) (err error) {
	n.homes, n.hostIfindex = make([]*netlab.Namespace, len(t.Nodes)), make([]int, len(t.Links))
	if n.consumers, err = n.namespace(); err != nil {
		return err
	}
	if n.producers, err = n.namespace(); err != nil {
		return err
	}
	for i, node := range t.Nodes {
		switch node.Role {
		case topology.Consumer:
			n.homes[i] = n.consumers
		case topology.Producer:
			n.homes[i] = n.producers
		case topology.Router:
			if n.homes[i], err = n.namespace(); err != nil {
				return err
			}
		}
	}
	return inParallel(ctx, len(t.Links), func(i int) error {
		link := t.Links[i]
		if !usable(t, link) {
			return nil
		}
		end := func(node int) netlab.End {
			return netlab.End{Namespace: n.homes[node], Name: interfaceName(i), GRO: native && t.Nodes[node].Role != topology.Router}
		}
		a, b, err := netlab.Veth(end(link.A), end(link.B), mtu)
		if err != nil {
			return fmt.Errorf("link %s to %s: %w", t.Nodes[link.A].ID, t.Nodes[link.B].ID, err)
		}
		if n.hostIfindex[i] = a.Index; t.Nodes[link.A].Role == topology.Router {
			n.hostIfindex[i] = b.Index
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

func (n *network) close() (err error) {
	for _, ns := range n.made {
		err = errors.Join(err, ns.Close())
	}
	n.made = nil
	return err
}

// inParallel calls do for each number below count, until one fails or ctx ends.
// There are many more workers than cores, since most wait for the kernel's RCU.
func inParallel(ctx context.Context, count int, do func(i int) error) error {
	const workers = 16
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	var running sync.WaitGroup
	turns := make(chan struct{}, workers)
	for i := range count {
		if turns <- struct{}{}; ctx.Err() != nil {
			break
		}
		running.Go(func() {
			if err := do(i); err != nil {
				fail(err)
			}
			<-turns
		})
	}
	running.Wait()
	return context.Cause(ctx)
}
