package agent

import (
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"time"

	"github.com/utilcache/utilcache/internal/base/sockets"
	"github.com/utilcache/utilcache/loader"
	"github.com/utilcache/utilcache/ndn"
)

// frozenAfter is how long packets wait unread, with no other sign of life, before a forwarder counts as frozen.
const frozenAfter = 3 * time.Second

// ForwarderState is what sockets show of the forwarder behind a front cache.
type ForwarderState string

// Forwarder states. Hits stop where it is absent or frozen.
const (
	ForwarderListening ForwarderState = "listening"
	ForwarderTapped    ForwarderState = "tapped" // only a tap reads Ethernet: NFD's, or that of a tool such as tcpdump
	ForwarderFrozen    ForwarderState = "frozen"
	ForwarderAbsent    ForwarderState = "absent"
	ForwarderUnknown   ForwarderState = "unknown" // no agent looks
)

func (s ForwarderState) gone() bool { return s == ForwarderAbsent || s == ForwarderFrozen }

// Endpoint is where a forwarder may listen: a UDP port, or else Ethernet on an interface.
type Endpoint struct {
	Port      uint16         `json:"port,omitempty"`
	Interface string         `json:"interface,omitempty"`
	State     ForwarderState `json:"state"`
}

// String names the endpoint, and leaves out the state.
func (e Endpoint) String() string {
	if e.Port != 0 {
		return fmt.Sprint("UDP port ", e.Port)
	}
	return "Ethernet on " + e.Interface
}

// endpoint is an Endpoint and the history of its sockets.
type endpoint struct {
	Endpoint
	unread map[uint64]uint64 // bytes, by socket; none is 0
	alive  time.Time         // when there was last no cause to think it frozen
}

// findEndpoints lists a front cache's endpoints. Those among the earlier ones keep their history.
func (a *Agent) findEndpoints(earlier []endpoint) {
	add := func(port uint16, name string) {
		same := func(e endpoint) bool { return e.Port == port && e.Interface == name }
		if slices.ContainsFunc(a.endpoints, same) {
			return
		}
		e := endpoint{Endpoint: Endpoint{port, name, ForwarderUnknown}}
		if i := slices.IndexFunc(earlier, same); i >= 0 {
			e = earlier[i]
		}
		a.endpoints = append(a.endpoints, e)
	}
	for _, port := range append([]uint16{ndn.UDPPort}, a.config.Front.Ports...) {
		add(port, "")
	}
	for _, f := range a.faces {
		if f.Open {
			add(0, f.config.Interface)
		} else if f.isUDP() {
			add(f.Local.Port(), "")
		}
	}
}

// checkForwarder ends the leases of the peers whose forwarder is gone, and empties the store if it has ended,
// so that a new forwarder starts with an empty cache. A tap shows neither its owner nor its queue. So on Ethernet,
// a frozen NFD, or a stopped one beside another program's tap, is not noticed, and its peers' leases just run out.
func (a *Agent) checkForwarder() (changed bool, err error) {
	peers, err := a.node.OnDemandFaces() // first, so that a forwarder that has only just begun keeps its own
	if err != nil {
		return false, err
	}
	sending := a.sentData()
	seen, err := a.listSockets()
	if _, ended := a.store.Forwarder.after(seen, sending); err == nil && ended {
		seen, err = a.listSockets() // a listing can skip a socket while others close
	}
	if err != nil {
		return false, err
	}
	now, ended := a.store.Forwarder.after(seen, sending)
	if ended {
		err = a.emptyStore()
	}
	if err == nil { // or else the next poll tries again
		changed, a.store.Forwarder = !reflect.DeepEqual(now, a.store.Forwarder), now
	}
	for i := range a.endpoints {
		e := &a.endpoints[i]
		was := e.State
		e.observe(seen.queues[i], sending, time.Now())
		if e.State == ForwarderAbsent && e.Port == 0 && a.packetSockets.On(sockets.Tap, a.openFace(e.Interface).stack()) != nil {
			e.State = ForwarderTapped
		}
		if e.State != was {
			changed = true
			a.logForwarder(e.Endpoint, was)
		}
	}
	return changed, errors.Join(err, a.endLeases(peers))
}

func (a *Agent) listSockets() (seen socketList, err error) {
	if a.packetSockets, err = a.host.sockets.Packets(); err != nil {
		return seen, err
	}
	seen.open = map[uint64]bool{}
	for _, p := range a.packetSockets {
		seen.open[p.Inode] = true
	}
	udp := map[uint16][]sockets.Queue{}
	for _, port := range a.watchedPorts() {
		if udp[port], err = a.host.sockets.UDP(port); err != nil {
			return seen, err
		}
		for _, q := range udp[port] {
			seen.open[q.Inode] = true
		}
	}
	for _, e := range a.endpoints {
		queues := udp[e.Port]
		if e.Port == 0 {
			stack := a.openFace(e.Interface).stack()
			queues = a.packetSockets.On(ndn.EtherType, stack)
			seen.taps = append(seen.taps, a.packetSockets.On(sockets.Tap, stack)...)
		}
		seen.queues, seen.ports = append(seen.queues, queues), append(seen.ports, e.Port)
	}
	return seen, nil
}

// watchedPorts includes those that a reload has just dropped, whose sockets would otherwise seem closed.
func (a *Agent) watchedPorts() []uint16 {
	ports := slices.Collect(maps.Values(a.store.Forwarder.Listeners))
	for _, e := range a.endpoints {
		ports = append(ports, e.Port)
	}
	slices.Sort(ports)
	return slices.DeleteFunc(slices.Compact(ports), func(port uint16) bool { return port == 0 })
}

// emptyStore ends the leases first, so that the scan does not race with hits.
func (a *Agent) emptyStore() error {
	if err := a.node.EndLeases(func(int, uint16) bool { return true }); err != nil {
		return err
	}
	erased, err := a.node.Erase(nil)
	if erased > 0 {
		a.log.Info("emptied the store, since the forwarder that filled it has ended", "erased", erased)
	}
	return err
}

func (a *Agent) openFace(name string) *face {
	return &a.faces[slices.IndexFunc(a.faces, func(f face) bool { return f.Open && f.config.Interface == name })]
}

// observe takes in the endpoint's sockets. An overloaded forwarder's queue is
// never empty either, but at times it is shorter, and the forwarder sends.
func (e *endpoint) observe(queues []sockets.Queue, sending bool, now time.Time) {
	unread := map[uint64]uint64{}
	for _, q := range queues {
		if q.Bytes > 0 {
			unread[q.Inode] = q.Bytes
		}
	}
	alive := sending || len(e.unread) == 0
	for socket, before := range e.unread {
		alive = alive || unread[socket] < before
	}
	if e.unread = unread; alive {
		e.alive = now
	}
	switch {
	case len(queues) == 0:
		e.State = ForwarderAbsent
	case now.Sub(e.alive) >= frozenAfter:
		e.State = ForwarderFrozen
	default:
		e.State = ForwarderListening
	}
}

// sentData reports whether the forwarder may have sent Data since the last call.
func (a *Agent) sentData() bool {
	counters, err := a.node.Counters(len(a.faces))
	before := a.offered
	a.offered = 0
	for i, c := range counters.Faces {
		if a.faces[i].Open || len(a.config.Routes) == 0 { // else it counts the node's own fetches
			a.offered += c.Admitted + c.NotAdmitted
		}
	}
	return err != nil || a.offered != before
}

func (a *Agent) endLeases(peers []loader.OnDemandFace) error {
	type end struct {
		ifindex int
		port    uint16
	}
	gone := map[end]bool{}
	for _, e := range a.endpoints {
		for _, f := range a.faces {
			if e.State.gone() && f.Open && (e.Port != 0 || e.Interface == f.config.Interface) {
				gone[end{f.Ifindex, e.Port}] = true
			}
		}
	}
	ended := map[end]bool{}
	for _, p := range peers {
		if at := (end{p.Ifindex, p.Local.Port()}); gone[at] {
			ended[at] = true
		}
	}
	for _, f := range a.faces { // a configured face has a lease too, but is no peer
		if at := (end{f.Ifindex, f.Local.Port()}); gone[at] && !f.Open {
			ended[at] = true
		}
	}
	if len(ended) == 0 {
		return nil
	}
	return a.node.EndLeases(func(ifindex int, port uint16) bool { return ended[end{ifindex, port}] })
}

func (a *Agent) logForwarder(e Endpoint, was ForwarderState) {
	switch {
	case was == ForwarderUnknown:
	case e.State == ForwarderFrozen:
		a.log.Warn("the forwarder has stopped reading its socket; no hits are served there until it answers again", "endpoint", e.String())
	case e.State == ForwarderAbsent && was == ForwarderTapped:
		a.log.Info("the last tap has closed; no hits are served there until a forwarder answers", "endpoint", e.String())
	case e.State == ForwarderAbsent:
		a.log.Warn("the forwarder has stopped; no hits are served there until it answers again", "endpoint", e.String())
	case e.State == ForwarderListening:
		a.log.Info("the forwarder is listening", "endpoint", e.String())
	}
}
