package lab

import (
	"cmp"
	"slices"

	"github.com/utilcache/utilcache/internal/experiment/scenario"
	"github.com/utilcache/utilcache/internal/experiment/topology"
	"github.com/utilcache/utilcache/internal/node/attach"
)

// Share is what one machine builds of a network. It is plain data, so that it can travel to a host.
type Share struct {
	Topology  *topology.Topology
	Homes     []int // each node's machine
	Self      int
	Nodes     []int     // the routers at home here
	Routers   []*Router // their configurations, once the network is to be built
	XDP       attach.Mode
	Transport Transport
	Inspect   bool
	// OneCPU keeps every insert on one CPU. A BPF LRU map lends its free entries to CPUs in batches, so
	// what it holds would otherwise turn on where the scheduler had put the senders.
	OneCPU bool
	Bytes  float64 // of memory

	Tunnels Tunnels
}

// sender is the machine with every consumer and producer. One socket keeps the requests in
// the scenario's order, and learns from the producers beside it which of them missed.
const sender = 0

// divide gives each machine an equal stretch of the routers, taken depth first so that most neighbours stay together.
func divide(s *scenario.Scenario, policy string, o Options) *Lab {
	t := s.Topology
	l, tunnels := &Lab{scenario: s, policy: policy, options: o, machines: []machine{new(site)}}, []Tunnels{{}}
	if o.Hosts != nil {
		l.machines, tunnels = o.Hosts.machines(), o.Hosts.tunnels(len(t.Links))
	}
	if s.Weighed() {
		levelMTUs(tunnels)
	}
	homes, order := make([]int, len(t.Nodes)), depthFirst(t)
	for i := range l.machines {
		nodes := order[i*len(order)/len(l.machines) : (i+1)*len(order)/len(l.machines)]
		for _, node := range nodes {
			homes[node] = i
		}
		l.shares = append(l.shares, &Share{
			Topology: t, Homes: homes, Self: i, Nodes: nodes, XDP: cmp.Or(o.XDP, FastestXDP), Transport: o.Transport, Inspect: o.Inspect,
			OneCPU: inLRUMap(policy), Bytes: s.Bytes(footprint(s, policy, o.Inspect), nodes), Tunnels: tunnels[i],
		})
	}
	return l
}

func depthFirst(t *topology.Topology) (routers []int) {
	neighbours, seen := t.Neighbours(), make([]bool, len(t.Nodes))
	stack := t.WithRole(topology.Router)
	slices.Reverse(stack)
	for len(stack) > 0 {
		node := stack[len(stack)-1]
		if stack = stack[:len(stack)-1]; !seen[node] && t.Nodes[node].Role == topology.Router {
			seen[node], routers = true, append(routers, node)
			stack = append(stack, neighbours[node]...)
		}
	}
	return routers
}
