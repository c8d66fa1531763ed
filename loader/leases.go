package loader

import (
	"errors"
	"fmt"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/utilcache/utilcache/internal/node/datapath"
)

// HostPolicy is what the host's firewall, routes and IPsec may do to UDP peers. See bpf/face/lease.h.
type HostPolicy uint32

// Host policies.
const (
	PolicyNone       = HostPolicy(datapath.POLICY_NONE)       // every peer is served
	PolicyLeased     = HostPolicy(datapath.POLICY_LEASED)     // a peer is served while it has a lease
	PolicyUnleasable = HostPolicy(datapath.POLICY_UNLEASABLE) // none is
)

const (
	// LeasePriority is the SO_PRIORITY of a socket whose datagrams earn leases, and never leave.
	LeasePriority = 0x4e444e4c
	// VouchPeriod is how often to call Vouch, and to probe for the faces in LeasesDue.
	VouchPeriod = 250 * time.Millisecond

	routesTime   = 4 * time.Second
	leaseTime    = 2500 * time.Millisecond
	leaseRenewal = 750 * time.Millisecond // the age at which a lease to send is renewed
	refusalTime  = 10 * time.Minute       // for which a refusal is reported
)

// Vouch tells the datapath the host's policy, and that somebody is there to follow it.
func (n *Node) Vouch(policy HostPolicy) error {
	now, _, err := n.now()
	if err != nil {
		return err
	}
	atomic.StoreUint64(&n.table.Heartbeat, now)
	atomic.StoreUint32(&n.table.Policy, uint32(policy))
	return nil
}

// VouchForRoutes lets a node that follows its forwarder use its routes for four more seconds.
func (n *Node) VouchForRoutes() error {
	now, tick, err := n.now()
	if err == nil {
		atomic.StoreUint64(&n.table.RoutesUntil, now+uint64(routesTime/tick))
	}
	return err
}

// EndRoutes leaves every Interest to the forwarder, until the next VouchForRoutes.
func (n *Node) EndRoutes() { atomic.StoreUint64(&n.table.RoutesUntil, 0) }

// SetLeaseSockets names the UDP sockets, for IPv4 and then IPv6, that get the
// datagrams of peers with no lease. A negative descriptor stands for none.
func (n *Node) SetLeaseSockets(fds [2]int) (err error) {
	for family, fd := range fds {
		if fd >= 0 {
			err = errors.Join(err, n.maps[datapath.MapLeaseSockets].Put(uint32(family), uint64(fd)))
		} else {
			_ = n.maps[datapath.MapLeaseSockets].Delete(uint32(family)) // fails only if there is none
		}
	}
	if err != nil {
		return fmt.Errorf("set the sockets for leases: %w", err)
	}
	return nil
}

// LeasesDue lists the UDP faces that may be sent to unasked, and whose lease for that is
// running out: next hops, and faces that wait for Data. Others must not be probed, since
// a stateful firewall would take that for the host's own wish to hear from them.
func (n *Node) LeasesDue() (due []OnDemandFace, err error) {
	n.facesMu.Lock()
	defer n.facesMu.Unlock()
	now, tick, err := n.now()
	if err != nil {
		return nil, err
	}
	ids, err := n.waitingFaces(now)
	for _, i := range n.nextHops {
		ids[n.faceID(i)] = true
	}
	for id := range ids {
		f := n.table.at(id)
		i, key := n.faceIndex(f.Channel), f.Key
		if i < 0 || f.Id != id || f.Address.Mtu == 0 || f.Lease.Out > now+uint64((leaseTime-leaseRenewal)/tick) {
			continue
		}
		// Should this probe fail too, the peer must not pass for known once the agent is gone.
		if out := f.Lease.Out; out <= n.table.Heartbeat {
			atomic.CompareAndSwapUint64(&f.Lease.Out, out, 0)
		}
		if f.OnDemand == 0 {
			key = n.faces[i].ownKey()
		}
		if p := peerOf(key); p.Remote.IsValid() {
			due = append(due, OnDemandFace{Face: i, Peer: p})
		}
	}
	return due, err
}

// waitingFaces are those with an Interest in the PIT.
func (n *Node) waitingFaces(now uint64) (map[uint32]bool, error) {
	ids := map[uint32]bool{}
	return ids, n.pit.eachWaiting(n.maps, now, func(face uint32) { ids[face] = true })
}

// LeasedSince reports whether a probe for a peer has come through the host's stack since a time.
func (n *Node) LeasedSince(local, remote netip.AddrPort, since time.Time) bool {
	n.facesMu.Lock()
	defer n.facesMu.Unlock()
	now, tick, err := n.now()
	if err != nil {
		return false
	}
	const slack = 50 * time.Millisecond // ticks are coarse, and may be counted late
	until := now + uint64(max(leaseTime-slack-time.Since(since), 0)/tick)
	for link := range n.links {
		var id uint32
		key := Face{Ifindex: link.ifindex, VLAN: link.vlan, Local: local, Remote: remote}.ownKey()
		if n.maps[datapath.MapFaceIds].Lookup(key, &id) == nil && n.table.at(id).Lease.Out > until {
			return true
		}
	}
	return false
}

// faceLink is where frames of faces arrive.
type faceLink struct {
	ifindex int
	vlan    uint16
}

// Unleased lists the configured faces that want a lease and have none: with true a next hop that
// cannot be sent to, and with false one whose last datagram went to the host's stack and has not come back.
func (n *Node) Unleased() (map[int]bool, error) {
	n.facesMu.Lock()
	defer n.facesMu.Unlock()
	now, tick, err := n.now()
	if err != nil {
		return nil, err
	}
	faces := map[int]bool{}
	for i, f := range n.faces {
		if l := n.table.at(n.faceID(i)).Lease; f.isUDP() && l.Asked > l.In && l.Asked+uint64(refusalTime/tick) > now {
			faces[i] = false
		}
	}
	for _, i := range n.nextHops {
		if f := n.table.at(n.faceID(i)); n.faces[i].isUDP() && f.Address.Mtu != 0 && f.Lease.Out <= now {
			faces[i] = true
		}
	}
	return faces, nil
}
