// Package topology reads or generates the network of an experiment: which nodes
// consume, cache and produce, and the links between them.
package topology

import (
	"fmt"
	"math"
	"slices"
)

// Sizes past these are refused.
const (
	maxFileMiB = 16     // as UTF-8 text
	MaxNodes   = 15_000 // added consumers and producers included
	maxLinks   = 100_000
	MaxCache   = 1 << 30 // slots in one node
)

// defaultCache is the slots of each cache where the source gives no sizes.
const defaultCache = 100

// Role is what a node does. Only routers forward and cache.
type Role int

// The roles.
const (
	Router Role = iota
	Consumer
	Producer
)

var roleNames = []string{Router: "router", Consumer: "consumer", Producer: "producer"}

func (r Role) String() string { return roleNames[r] }

// Node is a consumer, a router or a producer.
type Node struct {
	ID     string  `json:"id"`    // unique
	Label  string  `json:"label"` // for people: the ID unless the file has a better name; may repeat
	Role   Role    `json:"role"`
	Cache  int     `json:"cache"`            // slots; 0 for a node that does not cache
	Policy string  `json:"policy,omitempty"` // its own, in place of the run's
	X, Y   float64 `json:"-"`                // longitude and latitude, or any plane's coordinates
	Placed bool    `json:"-"`                // X and Y are known
}

// Link joins two different nodes, both ways. No two links join the same pair.
type Link struct {
	A      int     `json:"a"`        // an index into Nodes
	B      int     `json:"b"`        // another
	Delay  float64 `json:"delay_ms"` // one way
	Weight float64 `json:"weight"`   // for routing; above 0
	Cost   uint32  `json:"cost"`     // of one Data packet crossing
}

// Across returns the end that is not from.
func (l Link) Across(from int) int { return l.A + l.B - from }

// Topology is a network in which every consumer reaches every producer through routers.
// Its JSON is stored in the parts of sweeps.
type Topology struct {
	Name  string `json:"name"`
	Nodes []Node `json:"nodes"`
	Links []Link `json:"links"`
	// Paths fixes the route for some or all pairs: indexes into Nodes, from a
	// consumer through routers to a producer.
	Paths [][]int `json:"paths,omitempty"`
	// Events are in the order in which they happen.
	Events []Event `json:"events,omitempty"`
	// Notes tells the user what was chosen, merged and dropped.
	Notes []string `json:"notes,omitempty"`
	// CostByContent has each content draw its own upstream cost.
	CostByContent bool `json:"cost_by_content,omitempty"`
	// Generated is false for a file, which gives the same network under every seed.
	Generated bool `json:"-"`
}

// WithRole returns the indexes of the nodes that have a role, in order.
func (t *Topology) WithRole(role Role) []int {
	return t.where(func(n Node) bool { return n.Role == role })
}

// Caches returns the indexes of the nodes that have slots, in order.
func (t *Topology) Caches() []int { return t.where(func(n Node) bool { return n.Cache > 0 }) }

// CacheSites returns the nodes among which slots may be shared out: the Caches or,
// if there are none, every router.
func (t *Topology) CacheSites() []int {
	if caches := t.Caches(); len(caches) > 0 {
		return caches
	}
	return t.WithRole(Router)
}

func (t *Topology) where(wanted func(Node) bool) (found []int) {
	for i, node := range t.Nodes {
		if wanted(node) {
			found = append(found, i)
		}
	}
	return found
}

// Slots returns the size of all caches together.
func (t *Topology) Slots() (slots int) {
	for _, node := range t.Nodes {
		slots += node.Cache
	}
	return slots
}

// Clone copies the parts that an experiment may change.
func (t *Topology) Clone() *Topology {
	c := *t
	c.Nodes, c.Links, c.Notes = slices.Clone(t.Nodes), slices.Clone(t.Links), slices.Clone(t.Notes)
	return &c
}

// Notef adds to the Notes.
func (t *Topology) Notef(format string, args ...any) {
	t.Notes = append(t.Notes, fmt.Sprintf(format, args...))
}

// Neighbours returns each node's adjacent nodes.
func (t *Topology) Neighbours() [][]int {
	adjacent := make([][]int, len(t.Nodes))
	for _, link := range t.Links {
		adjacent[link.A] = append(adjacent[link.A], link.B)
		adjacent[link.B] = append(adjacent[link.B], link.A)
	}
	return adjacent
}

// newLink returns a link that costs its delay. ULC is a whole number, so the
// cost is rounded, but never so that a link that takes time becomes free.
func newLink(delay, weight float64) Link {
	cost := uint32(math.Round(delay))
	if delay > 0 {
		cost = max(cost, 1)
	}
	return Link{Delay: delay, Weight: weight, Cost: cost}
}
