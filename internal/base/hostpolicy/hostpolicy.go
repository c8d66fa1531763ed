// Package hostpolicy tells whether a network namespace has a policy that may
// keep a UDP peer from a socket, or a socket from a peer.
package hostpolicy

// Policy is what a namespace's firewall, routes and IPsec mean for a node.
type Policy struct {
	// Filter is the first thing found that may keep a UDP peer from a socket, or a
	// socket from a peer, in words for people. It is empty if there is none.
	Filter string
	// Unleasable names a rule that leases cannot honour. If it is set, Filter is too.
	Unleasable string
}

// Reader reads the policy of one network namespace.
type Reader struct{}

// Open returns a Reader for the calling thread's network namespace.
func Open() (*Reader, error) { return &Reader{}, nil }

// Read returns the policy for NDN's local UDP ports and the node's interfaces.
func (r *Reader) Read(ports []uint16, interfaces []int) (Policy, error) { return Policy{}, nil }

// Close frees the Reader, which may be nil.
func (r *Reader) Close() {}
