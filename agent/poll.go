package agent

import (
	"errors"
	"slices"
	"time"

	"github.com/utilcache/utilcache/ndn"
)

// pollPeriod paces the look at what raises no netlink event: sockets, and MTUs learnt from ICMP.
const pollPeriod = 750 * time.Millisecond

// nextPoll returns nil if there is nothing to poll, so that such a node is not even woken.
func (a *Agent) nextPoll() <-chan time.Time {
	if !a.config.hasOnDemand() && !slices.ContainsFunc(a.faces, face.routed) {
		return nil
	}
	return time.After(pollPeriod - time.Since(epoch)%pollPeriod)
}

// routed reports whether an IP router, which may tell of a narrower path, lies before the remote.
func (f face) routed() bool { return f.nextHop != nil && !f.nextHop.Equal(f.Remote.Addr().AsSlice()) }

// poll reports whether the forwarder's state has changed, or a face is out of date.
func (a *Agent) poll() (changed bool, err error) {
	if a.config.hasOnDemand() {
		changed, err = a.pollPeers()
	}
	return changed || slices.ContainsFunc(a.faces, a.outdated), err
}

func (a *Agent) pollPeers() (changed bool, err error) {
	if a.config.isFront() {
		changed, err = a.checkForwarder()
	}
	return changed, errors.Join(err, a.writePaths(a.node))
}

func (a *Agent) outdated(f face) bool {
	if !f.running {
		return false
	}
	if !f.routed() {
		return f.Tapped != a.tapped(f)
	}
	route, ok := a.host.routeTo(f.Remote.Addr(), f.routedFrom, f.routedBy)
	return ok && route.MTU != f.routeMTU
}

// tapped reports whether a forwarder would get the face's Ethernet frames before TC does.
func (a *Agent) tapped(f face) bool {
	return !f.isUDP() && a.packetSockets.OnlyTapped(ndn.EtherType, f.devices) && a.packetSockets.On(ndn.EtherType, f.stack()) == nil
}
