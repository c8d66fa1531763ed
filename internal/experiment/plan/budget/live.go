package budget

import "slices"

// noise is how a node copes with gradients that are estimates. Exact ones need the zero value.
type noise struct {
	// memory is the part of a content's usual gradient that a period leaves. Scaling a step
	// by the period's own would count a burst of requests as one.
	memory float64
	// floor is where a content starts. It must climb to 0 before it has a share,
	// or stray requests for the long tail would take most of the budget.
	floor float64
}

// NewLive returns a node that estimates gradients from the requests that it sees.
func NewLive() Node { return Node{noise: noise{memory: 0.99, floor: -0.5}} }

// Rank orders contents as their shares do, and also those that have none.
func (n *Node) Rank(content int32) float64 {
	if e := n.index[content]; e != nil {
		return e.level
	}
	return n.floor
}

// Forget drops the entries that have sunk to the floor. Pointers to them are of no further use.
func (n *Node) Forget() {
	n.entries = slices.DeleteFunc(n.entries, func(e *Entry) bool {
		sunk := e.level == n.floor
		if sunk {
			delete(n.index, e.content)
		}
		return sunk
	})
}
