package scenario

import (
	"container/heap"
	"math"
	"slices"

	"github.com/utilcache/utilcache/internal/experiment/topology"
)

// tree is every node's lightest way to one root.
type tree struct {
	next     []int32 // by node: its link towards the root, or -1
	distance []float64
	order    []int // of the nodes that reach the root, each after its next hop
}

// shortest is Dijkstra's algorithm. Of equal routes it takes the neighbour that is nearest
// to the root, then the first in node order. (gonum's breaks ties by the order of a map.)
func (s *Scenario) shortest(root int, incident [][]int) tree {
	t := s.Topology
	next, distance := slices.Repeat([]int32{-1}, len(t.Nodes)), slices.Repeat([]float64{math.Inf(1)}, len(t.Nodes))
	order := make([]int, 0, len(t.Nodes))
	distance[root] = 0
	for queue := (frontier{{root, 0}}); len(queue) > 0; {
		at := queue[0]
		heap.Pop(&queue)
		if at.distance > distance[at.node] {
			continue
		}
		if order = append(order, at.node); at.node != root && t.Nodes[at.node].Role != topology.Router {
			continue
		}
		for _, link := range incident[at.node] {
			if node, d := t.Links[link].Across(at.node), at.distance+t.Links[link].Weight; d < distance[node] {
				distance[node], next[node] = d, int32(link)
				queue = append(queue, reached{node, d}) // heap.Push would box it
				heap.Fix(&queue, len(queue)-1)
			}
		}
	}
	return tree{next, distance, order}
}

type reached struct {
	node     int
	distance float64
}

// frontier is a heap, nearest first.
type frontier []reached

func (f frontier) Len() int      { return len(f) }
func (f frontier) Swap(i, j int) { f[i], f[j] = f[j], f[i] }
func (f frontier) Less(i, j int) bool {
	return f[i].distance < f[j].distance || f[i].distance == f[j].distance && f[i].node < f[j].node
}
func (f *frontier) Push(x any) { *f = append(*f, x.(reached)) }
func (f *frontier) Pop() any   { *f = (*f)[:len(*f)-1]; return nil }
