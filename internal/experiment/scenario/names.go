package scenario

import (
	"fmt"
	"slices"
	"strconv"

	"github.com/utilcache/utilcache/internal/base/planfile"
	"github.com/utilcache/utilcache/internal/experiment/topology"
	"github.com/utilcache/utilcache/ndn"
	"github.com/utilcache/utilcache/pktgen"
)

// Prefix returns the prefix that a producer's node serves: /p0 for the first in
// node order, /p1 for the next.
func (s *Scenario) Prefix(producer int) ndn.Name { return s.appendPrefix(nil, producer) }

func (s *Scenario) appendPrefix(dst ndn.Name, producer int) ndn.Name {
	text := [8]byte{'p'}
	return ndn.AppendComponent(dst, ndn.Generic, strconv.AppendInt(text[:1], int64(s.ordinal[producer]), 10))
}

// AppendName appends a content's name on the wire and in plans: its producer's
// prefix, then its object's number or id in the trace, in at most 32 bytes, and
// where objects have segments its segment.
func (s *Scenario) AppendName(dst ndn.Name, content int32) ndn.Name {
	object, segment := s.objectOf(content)
	dst = s.appendPrefix(dst, int(s.ProducerOf[content]))
	if s.trace != nil {
		dst = ndn.AppendComponent(dst, ndn.Generic, s.trace.ID(object))
	} else {
		dst = pktgen.AppendID(dst, uint64(object))
	}
	if !s.Segmented() {
		return dst
	}
	return dst.AppendNumber(ndn.Segment, uint64(segment))
}

// ContentOf returns the content that the end of a name stands for.
func (s *Scenario) ContentOf(name ndn.Name) (content int32, ok bool) {
	var previous, last []byte
	var lastType ndn.ComponentType
	for typ, value := range name.Components() {
		previous, last, lastType = last, value, typ
	}
	if !s.Segmented() {
		return s.objectNamed(last)
	}
	object, ok := s.objectNamed(previous)
	if !ok || lastType != ndn.Segment || len(last) > 4 {
		return 0, false
	}
	segment := 0
	for _, b := range last {
		segment = segment<<8 | int(b)
	}
	first, end := s.segmentsOf(int(object))
	return int32(first + segment), first+segment < end
}

func (s *Scenario) objectNamed(id []byte) (object int32, ok bool) {
	if s.trace != nil {
		return s.trace.Content(id)
	}
	n, err := strconv.ParseUint(string(id), 10, 31)
	return int32(n), err == nil && int(n) < s.Objects
}

// Number returns the id by which to hash a content: its id in the trace if that
// is a number and names it alone, and otherwise the content itself.
func (s *Scenario) Number(content int32) uint64 {
	if s.trace != nil && !s.Segmented() {
		if n, err := strconv.ParseUint(string(s.trace.ID(content)), 10, 64); err == nil {
			return n
		}
	}
	return uint64(content)
}

// Names returns the names of contents, such as those of Planned[node].
func (s *Scenario) Names(contents []int32) []ndn.Name {
	var names []ndn.Name
	for _, content := range contents {
		names = append(names, s.AppendName(nil, content))
	}
	return names
}

// NewPlan makes the plan in which each router holds held[node]. A router has the
// scenario's size or, with resize, room for just what it holds.
func (s *Scenario) NewPlan(held [][]int32, resize bool) *planfile.Plan {
	plan := &planfile.Plan{}
	for _, i := range s.Topology.WithRole(topology.Router) {
		node := planfile.Node{ID: s.Topology.Nodes[i].ID, Capacity: s.Topology.Nodes[i].Cache, Contents: s.Names(held[i])}
		if resize {
			node.Capacity = len(held[i])
		}
		plan.Nodes = append(plan.Nodes, node)
	}
	return plan
}

// follow takes cache sizes and contents from a plan. A router that it leaves out has no cache.
func (s *Scenario) follow(plan *planfile.Plan) error {
	nodes := s.Topology.Nodes
	for i := range nodes {
		nodes[i].Cache = 0
	}
	s.Planned = make([][]int32, len(nodes))
	unasked := 0
	for _, planned := range plan.Nodes {
		at := fmt.Sprintf("%s: line %d: node %q", s.Options.Plan, planned.Line, planned.ID)
		i := slices.IndexFunc(nodes, func(n topology.Node) bool { return n.ID == planned.ID })
		if i < 0 || nodes[i].Role != topology.Router {
			return fmt.Errorf("%s is not a router of %s", at, s.Options.Topology)
		}
		nodes[i].Cache = planned.Capacity
		for _, name := range planned.Contents {
			content, ok := s.ContentOf(name)
			switch {
			case !ok && s.trace != nil:
				unasked++
			case !ok:
				return fmt.Errorf("%s holds %s, which is not among the %d contents; give the --contents or --trace that the plan was made with, and its segments", at, name, s.Objects)
			case !s.AppendName(nil, content).Equal(name):
				return fmt.Errorf("%s holds %s, which under seed %d is %s; give the --seed that the plan was made with, and one run", at, name, s.Seed, s.AppendName(nil, content))
			default:
				s.Planned[i] = append(s.Planned[i], content)
			}
		}
	}
	if unasked > 0 {
		s.Topology.Notef("%d of the plan's entries are for contents that the trace never asks for", unasked)
	}
	if s.CacheRatio > 0 {
		s.Topology.Notef("the plan's cache sizes override --cache-ratio")
		s.CacheRatio = 0
	}
	return nil
}
