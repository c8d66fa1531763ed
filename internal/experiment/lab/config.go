package lab

import (
	"cmp"
	"fmt"
	"math"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/utilcache/utilcache/agent"
	"github.com/utilcache/utilcache/internal/base/faceuri"
	"github.com/utilcache/utilcache/internal/base/policies"
	"github.com/utilcache/utilcache/internal/experiment/scenario"
	"github.com/utilcache/utilcache/internal/experiment/topology"
	"github.com/utilcache/utilcache/internal/node/attach"
)

// Router describes the node that stands for one of the topology's routers.
type Router struct {
	Node    int
	Config  agent.Config
	Links   []int  // by face
	Down    []bool // by face: an event has taken its link down
	MaxData int
}

// configure describes every router as it would run on a host of its own.
func configure(s *scenario.Scenario, policy string, o Options) ([]*Router, error) {
	t, over := s.Topology, o.Transport
	largest, err := maxData(s)
	if err != nil {
		return nil, err
	}
	if over == UDP && len(t.Links) > maxUDPLinks {
		return nil, fmt.Errorf("the topology has %d links, and UDP has addresses for %d", len(t.Links), maxUDPLinks)
	}
	var routers []*Router
	byNode := make([]*Router, len(t.Nodes))
	for _, node := range t.WithRole(topology.Router) {
		own := t.Nodes[node].Policy
		if own != "" && (policy == "static" || !slices.Contains(policies.InSets(), own)) {
			return nil, fmt.Errorf("node %q has the policy %.60q; in lab a node's own is one of %s, and does not go with static",
				t.Nodes[node].ID, own, strings.Join(policies.InSets(), ", "))
		}
		byNode[node] = &Router{Node: node, Config: cacheConfig(s, node, cmp.Or(own, policy)), MaxData: largest}
		byNode[node].Config.Estimator.Alpha = o.Alpha
		if cache, file := &byNode[node].Config.Cache, o.Files[cmp.Or(own, policy)]; file != nil {
			cache.Policy, cache.PolicyFile, cache.Compiled = "", file.Path, file
		}
		routers = append(routers, byNode[node])
	}
	for i, link := range t.Links {
		for _, r := range []*Router{byNode[link.A], byNode[link.B]} {
			if r != nil {
				face := agent.Face{Name: faceName(t, i, r.Node), Interface: interfaceName(i), Cost: new(link.Cost)}
				face.MaxULC = math.MaxUint32 // a scenario's costs are true, however high
				if over == UDP {
					face.Remote = faceuri.UDP(endpoint(t, i, link.Across(r.Node)))
				}
				r.Links, r.Down, r.Config.Faces = append(r.Links, i), append(r.Down, s.Down(i)), append(r.Config.Faces, face)
			}
		}
	}
	for _, producer := range s.Producers {
		prefix := s.Prefix(producer).String()
		for node, link := range s.NextLinks(producer) {
			switch r := byNode[node]; {
			case link < 0:
			case r != nil:
				r.Config.Routes = append(r.Config.Routes, agent.Route{Prefix: prefix, Face: faceName(t, link, node)})
			case !usable(t, t.Links[link]):
				return nil, fmt.Errorf("consumer %q reaches producer %q through no router, so nothing would count its packets; put one between them",
					t.Nodes[node].ID, t.Nodes[producer].ID)
			}
		}
	}
	var linked []*Router
	for _, r := range routers {
		if len(r.Links) == 0 {
			continue
		}
		if err := r.Config.Validate(); err != nil {
			return nil, fmt.Errorf("router %q: %w", r.Config.Name, err)
		}
		linked = append(linked, r)
	}
	return linked, nil
}

func faceName(t *topology.Topology, link, node int) string {
	return "to-" + t.Nodes[t.Links[link].Across(node)].ID
}

// inLab returns a configuration with what the lab's links ask of it.
func inLab(cfg agent.Config, xdp attach.Mode) agent.Config {
	cfg.Datapath.XDP = xdp
	cfg.Datapath.Firewall = "ignore" // its links are its own, so no node need poll for a policy
	if xdp == attach.Native {
		cfg.Faces = slices.Clone(cfg.Faces)
		for i := range cfg.Faces {
			cfg.Faces[i].XDPXmit = "redirect" // true once the neighbours are up, before any packet
		}
	}
	return cfg
}

func cacheConfig(s *scenario.Scenario, node int, policy string) agent.Config {
	at := s.Topology.Nodes[node]
	cfg := agent.Config{Name: at.ID, Forwarder: "no", Cache: agent.Cache{Policy: policy, Capacity: new(at.Cache)}}
	if policy == "static" {
		for _, name := range s.Names(s.Planned[node]) {
			cfg.Cache.Contents = append(cfg.Cache.Contents, name.String())
		}
		if len(cfg.Cache.Contents) == 0 {
			cfg.Cache = agent.Cache{Capacity: new(0)}
		}
	}
	if *cfg.Cache.Capacity > 0 {
		if s.Options.PerByte {
			cfg.Cache.Optimize = "bytes"
		}
		if s.Weighed() {
			cfg.Cache.Budget = s.Budget()
			cfg.Cache.Budget.Overhead = overhead
		}
		// No w̄ grows old, so results do not depend on how long a run takes.
		const forever = 10_000 * time.Hour
		cfg.Estimator = agent.Estimator{Entries: estimateRoom(s, policy), MaxAge: forever}
		cfg.Datapath.Seed = cmp.Or(s.SeedFor(node), 1)
	}
	return cfg
}

// estimateRoom sizes a table of w̄ so that its rows of 8 seldom overflow. Once every content
// has come, a table four times their number lacks 1 in 7,000, and one twice their number 1 in 120.
func estimateRoom(s *scenario.Scenario, policy string) int {
	const most = 1 << 26 // that the loader takes
	contents := int64(s.Contents)
	if !s.Segmented() {
		contents = min(contents, s.Warmup+s.Requests)
	}
	if inLRUMap(policy) {
		return int(min(2*contents, most))
	}
	return int(min(4*contents, most))
}

// inLRUMap reports whether the store is a BPF LRU map. So is w̄ then, and an entry of it takes six times the memory.
func inLRUMap(policy string) bool {
	p, _ := policies.Find(policy)
	return p.RankName == policies.LRUMap
}

// fileName makes a node's id safe as one element of a path.
func fileName(id string) string {
	name := url.PathEscape(id)
	if rest, hidden := strings.CutPrefix(name, "."); hidden {
		return "%2E" + rest
	}
	return name
}
