package agent

import (
	"fmt"
	"net"
	"time"

	"github.com/vishvananda/netlink"
)

const (
	// hopPatience is how long a next hop may be without an address before its
	// face goes down: time for three broadcasts. The entry's state alone cannot
	// tell, since a flush shows as FAILED too, and the host's traffic hides a real one.
	hopPatience = 2500 * time.Millisecond
	// hopTrust is how long an answer spares an upstream next hop the next probe.
	// Left to itself, the kernel would trust it for up to 45 s.
	hopTrust = 3 * time.Second
	// userTick is the unit of a neighbour entry's ages.
	userTick = 10 * time.Millisecond
)

// heard takes what the neighbour table has for the face's next hop, which is
// nil while it is being asked for. The last known address outlasts a flushed
// entry or a missed probe, but not a hop that stays silent.
func (f *face) heard(mac net.HardwareAddr, now time.Time) {
	switch {
	case mac != nil:
		f.RemoteMAC, f.silentSince = mac, time.Time{}
	case f.RemoteMAC == nil:
		f.silentSince = time.Time{}
	case f.silentSince.IsZero():
		f.silentSince = now
	case now.Sub(f.silentSince) >= hopPatience:
		f.RemoteMAC, f.silentSince = nil, time.Time{}
	}
}

// untilRefresh is how long the faces may go without a look, if the host reports nothing.
func (a *Agent) untilRefresh() time.Duration {
	wait := refreshPeriod - time.Since(a.refreshed)
	for i := range a.faces {
		if since := a.faces[i].silentSince; !since.IsZero() {
			if left := hopPatience - time.Since(since); left > -hopPatience { // else its look-up keeps failing
				wait = min(wait, left)
			}
		}
	}
	return wait
}

// probe has the kernel ask a next hop that has not lately answered whether it is
// still there. The entry stays in use meanwhile. With the kernel's default timers, a dead hop
// then takes its face down in about 10 s. One that is not probed, because no route uses its face
// or the kernel cannot solicit it, is noticed only when its entry ages, which takes up to a minute.
func (h *host) probe(s survey, nextHop net.IP) error {
	entry := s.neighbour(nextHop)
	// An entry with other flags is kept by somebody else.
	if entry.State != netlink.NUD_REACHABLE || entry.Flags&^netlink.NTF_ROUTER != 0 || entry.FlagsExt != 0 ||
		time.Duration(entry.Confirmed)*userTick < hopTrust || s.cannotSolicit(nextHop) {
		return nil
	}
	err := h.NeighSet(&netlink.Neigh{
		LinkIndex: entry.LinkIndex, IP: nextHop, HardwareAddr: entry.HardwareAddr, Flags: entry.Flags, State: netlink.NUD_PROBE,
	})
	if err != nil {
		return fmt.Errorf("probe %s: %w", nextHop, err)
	}
	return nil
}

// whyDown is empty for a face that is up.
func (f *face) whyDown() string {
	switch {
	case f.up():
		return ""
	case f.detached:
		return "the node is not on " + f.config.Interface
	case !f.running:
		return "the link is down"
	case f.noVLANDevice:
		return "its VLAN device is gone"
	case f.addressGone:
		return fmt.Sprintf("the local address %s is gone", f.Local.Addr())
	case f.nextHop == nil:
		return fmt.Sprintf("there is no route to %s by %s", f.Remote.Addr(), f.config.Interface)
	case f.unresolved():
		return fmt.Sprintf("the next hop %s does not answer", f.nextHop)
	default:
		return f.blocked
	}
}
