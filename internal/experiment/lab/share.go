package lab

import (
	"slices"

	"github.com/utilcache/utilcache/internal/experiment/scenario"
	"github.com/utilcache/utilcache/internal/experiment/topology"
	"github.com/utilcache/utilcache/internal/node/attach"
)

// Share is what one machine builds of a network. It is plain data, so that it can travel to a host.
type Share struct {
	Topology *topology.Topology
	Homes    []int // each node's machine
	Self     int
	Routers  []*Router // those at home here
	XDP      attach.Mode
	Inspect  bool
	// OneCPU keeps every insert on one CPU. A BPF LRU map lends its free entries to CPUs in batches, so
	// what it holds would otherwise turn on where the scheduler had put the senders.
	OneCPU bool
	// ScenarioBytes is the memory that drawing the requests takes here.
	ScenarioBytes float64

	Tunnels Tunnels
}

// lead is the machine with every consumer and producer. One sender keeps the requests in
// the scenario's order, and learns from the producers beside it which of them missed.
const lead = 0

// divide gives each machine an equal stretch of the routers, taken depth first so that most neighbours stay together.
func divide(s *scenario.Scenario, routers []*Router, machines int, policy string, o Options) []*Share {
	t := s.Topology
	homes, order := make([]int, len(t.Nodes)), depthFirst(t)
	shares := make([]*Share, machines)
	for i := range shares {
		shares[i] = &Share{Topology: t, Homes: homes, Self: i, XDP: o.XDP, Inspect: o.Inspect, OneCPU: inLRUMap(policy)}
		for _, node := range order[i*len(order)/machines : (i+1)*len(order)/machines] {
			homes[node] = i
		}
	}
	for _, r := range routers {
		shares[homes[r.Node]].Routers = append(shares[homes[r.Node]].Routers, r)
	}
	shares[lead].ScenarioBytes = s.Bytes()
	if o.Hosts != nil {
		for i, tunnels := range o.Hosts.tunnels(len(t.Links)) {
			shares[i].Tunnels = tunnels
		}
	}
	return shares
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
