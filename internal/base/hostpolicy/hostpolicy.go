// Package hostpolicy tells whether a network namespace has a policy that may
// keep a UDP peer from a socket, or a socket from a peer.
//
// It does not say whom the policy stops: the host's stack judges that, by leases.
// Those are always safe, so whatever is in doubt is a filter. These count as one:
//
//   - an nftables base chain, on any hook but forward, that can drop or divert a packet;
//   - an iptables-legacy table other than nat or, if only root may list the tables, the kernel's code for one;
//   - an IPsec policy for input or output;
//   - strict rp_filter on one of the node's interfaces;
//   - a blackhole, unreachable or prohibit route or rule, in any table.
//
// A lease applies the verdict on one packet to all that its peer sends for a while. So it cannot honour
// a rule that treats those packets differently, such as a limit, a quota or a test of length. Such a rule
// is reported as Unleasable only if it is in nftables, which includes iptables-nft, and it or a rule that leads
// to it names an NDN port. Any other sees just the packets that renew leases.
package hostpolicy

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/base/thread"
)

// Policy is what a namespace's firewall, routes and IPsec mean for a node.
type Policy struct {
	// Filter is the first thing found that may keep a UDP peer from a socket, or a
	// socket from a peer, in words for people. It is empty if there is none.
	Filter string
	// Unleasable names a rule that leases cannot honour. If it is set, Filter is too.
	Unleasable string
}

// Reader stays in the network namespace where it was opened, whichever thread
// uses it. It is for one goroutine at a time.
type Reader struct {
	netns    netns.NsHandle
	nftables nftables
	legacy   []legacy
	xfrm     subsystem
	routing  routing
}

// Open returns a Reader for the calling thread's network namespace.
func Open() (*Reader, error) {
	ns, err := thread.Namespace()
	if err != nil {
		return nil, fmt.Errorf("open the network namespace: %w", err)
	}
	modules := listModules()
	r := &Reader{netns: ns, legacy: newLegacy(ns, modules)}
	r.nftables.subsystem = subsystem{netns: ns, protocol: unix.NETLINK_NETFILTER, modules: modules.find("nf_tables")}
	r.xfrm = subsystem{netns: ns, protocol: unix.NETLINK_XFRM, modules: modules.find("xfrm_user", "af_key")}
	if err := r.routing.open(); err != nil {
		r.Close()
		return nil, fmt.Errorf("follow routes: %w", err)
	}
	return r, nil
}

// Read returns the policy for NDN's local UDP ports, and for the node's interfaces with
// their VLAN devices and masters. It takes a few system calls while nothing changes.
// The Policy holds even with an error, since what cannot be read is a Filter.
func (r *Reader) Read(ports []uint16, interfaces []int) (Policy, error) {
	policy, err := r.nftables.read(ports)
	if err != nil {
		policy.Filter, err = cmp.Or(policy.Filter, unreadable("nftables")), fmt.Errorf("read nftables: %w", err)
	}
	look := func(what string, find func() (string, error)) {
		if policy.Filter != "" {
			return
		}
		var findErr error
		if policy.Filter, findErr = find(); findErr != nil {
			policy.Filter, err = unreadable(what), errors.Join(err, fmt.Errorf("read %s: %w", what, findErr))
		}
	}
	for i := range r.legacy {
		look(r.legacy[i].tool, r.legacy[i].filter)
	}
	look("IPsec", r.ipsec)
	look("routing", func() (string, error) { return r.routing.filter(interfaces) })
	return policy, err
}

func unreadable(what string) string { return what + ", which cannot be read" }

// Close releases the descriptors. A nil Reader has none.
func (r *Reader) Close() {
	if r == nil {
		return
	}
	r.nftables.Close()
	r.xfrm.Close()
	r.routing.close()
	for _, l := range r.legacy {
		l.names.Close()
	}
	r.netns.Close()
}
