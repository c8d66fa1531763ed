package lab

import (
	"cmp"
	"fmt"
	"sort"

	"github.com/utilcache/utilcache/agent"
	"github.com/utilcache/utilcache/internal/base/policies"
	"github.com/utilcache/utilcache/internal/base/sets"
	"github.com/utilcache/utilcache/internal/experiment/scenario"
	"github.com/utilcache/utilcache/ndn"
)

const (
	// Where a content's size changes no decision, it is small. With the longest name, its Data still fits in overhead.
	smallContent = 16
	// overhead is what a Data has beside its object's bytes. Padding makes it the same whatever the name, so that a node can take it off.
	overhead = 128
)

// maxData returns the bytes of the largest Data, or an error if no packet carries it.
func maxData(s *scenario.Scenario) (int, error) {
	if !s.Weighed() {
		return overhead, nil
	}
	var largest int64
	for content := range int32(s.Contents) {
		largest = max(largest, s.Size(content))
	}
	if most := int64(ndn.MaxPacketSize - overhead); largest > most {
		return 0, fmt.Errorf("a content has %d bytes, and a Data carries at most %d; cut the objects up, as with --segment-size 8000", largest, most)
	}
	return int(largest) + overhead, nil
}

// padder finds the length of content that makes a Data overhead longer than its object.
type padder struct {
	scenario        *scenario.Scenario
	mtu             int
	content, packet [2 * ndn.MaxPacketSize]byte
}

// contentSize may fall two bytes short where a TLV-LENGTH grows, since no Data has those lengths.
func (p *padder) contentSize(name ndn.Name) int {
	content, ok := p.scenario.ContentOf(name)
	if !ok {
		return smallContent
	}
	want := int(p.scenario.Size(content)) + overhead
	// A node sends a Data that only just fits a frame without its ULC, which the lab must have. Such a one is cut short.
	const linkFields = 16
	if want <= p.mtu {
		want = min(want, p.mtu-linkFields)
	}
	excess := func(size int) int {
		return len((&ndn.Data{Name: name, Content: p.content[:size]}).AppendNullSigned(p.packet[:0])) - want
	}
	size := max(-excess(1), 0) + 1
	for size > 0 && excess(size) > 0 {
		size--
	}
	return size
}

// kernelSize returns a cache.size that holds about as much as the budget does, since a node of one's own counts all its memory.
func kernelSize(s *scenario.Scenario, cache agent.Cache) scenario.ByteCount {
	const step = 64 << 10 // and the least that a node takes
	var blocks, bytes float64
	for content := range int32(s.Contents) {
		if !s.Unstorable(content) {
			size := s.Size(content)
			blocks, bytes = blocks+float64(sets.Shape{}.Held(int(size)+overhead)/sets.Block), bytes+float64(size)
		}
	}
	p, _ := policies.Find(cmp.Or(cache.Policy, cache.PolicyFile))
	steps := sort.Search(1<<24-1, func(steps int) bool {
		shape := sets.InBytes(p.Rank, int64(steps+1)*step)
		return float64(shape.Shards*shape.ShardBlocks)*bytes >= blocks*float64(s.CacheSize)
	})
	return scenario.ByteCount(steps+1) * step
}
