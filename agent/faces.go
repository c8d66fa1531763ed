package agent

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"reflect"
	"slices"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/utilcache/utilcache/internal/base/netdev"
	"github.com/utilcache/utilcache/internal/node/attach"
	"github.com/utilcache/utilcache/loader"
)

// face is a configured face and what the host has last said about it.
type face struct {
	loader.Face  // as the datapath has it
	config       Face
	ownAddress   bool        // whether Local follows the interface's address
	mode         attach.Mode // of XDP on the interface; empty until attached
	driver       string      // of the interface
	running      bool        // whether the link carries frames
	detached     bool        // whether the interface is gone, or back but not ours
	noRedirects  bool        // see limited
	repairs      uint64      // of the interface, as last logged
	nextHop      net.IP
	silentSince  time.Time  // when a known next hop lost its neighbour entry; see heard
	upstream     bool       // whether a route leads to it
	addressHeld  bool       // whether the host has ever had Local
	addressGone  bool       // whether it had, and no longer has
	routedFrom   netip.Addr // the source with which its route is looked up, if any
	tagsHidden   bool       // whether the interface is left to TC because it strips VLAN tags
	shaper       string     // the kind of qdisc for whose sake it is left to TC, if any
	blocked      string     // how the host's policy keeps it from working, if it does
	noVLANDevice bool       // whether a UDP face lacks the device that would resolve its next hop
	routedBy     int        // the device by which a UDP face's route is looked up
	routeMTU     int        // of that route, set or learnt; 0 if it has none
	devices      []int      // the interface and its VLAN devices
	master       int        // its bridge or bond, if any
}

// stack returns the devices by which the host may use the face's interface.
func (f *face) stack() []int {
	if f.master == 0 {
		return f.devices
	}
	return append(slices.Clone(f.devices), f.master)
}

func (f *face) isUDP() bool      { return f.Remote.IsValid() }
func (f *face) unresolved() bool { return f.isUDP() && f.RemoteMAC == nil }
func (f *face) isDown() bool     { return !f.running || f.addressGone }
func (f *face) up() bool         { return f.running && !f.addressGone && !f.unresolved() && f.blocked == "" }

// findFaces completes faces from their interfaces, and gives next hops a moment
// to answer, so that a node serves from its first packet. Faces that were among
// the earlier ones start from the next hop that they had.
func (a *Agent) findFaces(faces []loader.Face, earlier []face) error {
	upstream, all := a.config.nextHops(), []int{}
	for i, f := range a.config.allFaces() {
		if err := a.findFace(f, faces[i], upstream[f.Name], earlier); err != nil {
			return err
		}
		all = append(all, i)
	}
	err := a.completeFaces(all, neighbourWait)
	copy(faces, datapathFaces(a.faces))
	return err
}

func datapathFaces(faces []face) []loader.Face {
	all := make([]loader.Face, len(faces))
	for i := range faces {
		all[i] = faces[i].Face
	}
	return all
}

// findFace appends a face to a.faces, with its interface and its remote.
func (a *Agent) findFace(config Face, f loader.Face, upstream bool, earlier []face) error {
	i := len(a.faces)
	key := faceKey(i, "interface")
	if f.Open {
		key = a.config.interfaceKey(config.Interface)
	}
	link, err := a.host.LinkByName(config.Interface)
	if err != nil {
		return a.config.source.errorf(key, "cannot find %q (%w); name one that `ip link` shows", config.Interface, err)
	}
	if link.Attrs().Flags&net.FlagLoopback != 0 {
		return a.config.source.errorf(key, "%s: %s", config.Interface, noLoopback)
	}
	if err := a.findRemote(config, &f, earlier); err != nil {
		return a.config.source.errorf(faceKey(i, "remote"), "%w", err)
	}
	if kind := link.Attrs().EncapType; kind != "ether" {
		return a.config.source.errorf(key, "%s is of type %s; use an Ethernet interface or a veth", config.Interface, kind)
	}
	f.Ifindex = link.Attrs().Index
	a.faces = append(a.faces, face{Face: f, config: config, ownAddress: f.Local.Addr().IsUnspecified(), upstream: upstream})
	if err := a.checkLastFace(link); err != nil && !config.followed { // which is only down, at the next refresh
		return a.config.source.errorf(key, "%w", err)
	}
	for _, old := range earlier {
		if now := &a.faces[i]; old.isUDP() && old.Remote == now.Remote && old.Ifindex == now.Ifindex && old.VLAN == now.VLAN {
			now.nextHop, now.RemoteMAC, now.silentSince = old.nextHop, old.RemoteMAC, old.silentSince
			if old.config.Local == config.Local { // so that an address that is gone refuses no reload
				now.Local, now.addressHeld = old.Local, old.addressHeld
			}
		}
	}
	return nil
}

// completeFaces looks up the faces that have just been found, until their next hops answer or patience ends.
func (a *Agent) completeFaces(found []int, patience time.Duration) error {
	fresh := found
	for start, pause := time.Now(), time.Millisecond; len(found) > 0; pause *= 2 {
		r, err := a.beginRound()
		if err != nil {
			return err
		}
		r.shapers = shapers(a.faces, r.qdiscs, r.vlans)
		var awaited []int
		for _, i := range found {
			f := &a.faces[i]
			if *f, err = a.lookUp(*f, r); err != nil {
				return fmt.Errorf("face %s: %w", f.config.Name, err)
			}
			if f.Down = f.isDown(); f.running && f.unresolved() && !f.noVLANDevice && !f.addressGone {
				awaited = append(awaited, i)
			}
		}
		if found = awaited; len(found) == 0 || time.Since(start)+pause > patience {
			break
		}
		time.Sleep(pause)
	}
	seen := map[faceEnds]string{}
	for i, f := range a.faces {
		switch {
		case f.Open:
			continue
		case f.config.followed:
		case f.noVLANDevice && slices.Contains(fresh, i):
			return a.config.source.errorf(faceKey(i, "vlan"), "a UDP face finds its next hop through a VLAN device; add one with `ip link add link %[1]s name vlan%[2]d type vlan id %[2]d`", f.config.Interface, f.VLAN)
		case f.Local.Addr().IsUnspecified():
			family, where := "IPv6", f.config.Interface
			if f.Remote.Addr().Is4() {
				family = "IPv4"
			}
			if f.VLAN != 0 {
				where = fmt.Sprintf("VLAN %d on %s", f.VLAN, where)
			}
			return a.config.source.errorf(faceKey(i, "interface"), "%s has no %s address; give it one, or set the face's local key", where, family)
		}
		if err := a.config.checkDistinct(seen, f.Face, i); err != nil {
			return err
		}
	}
	return nil
}

// followFaces keeps the datapath's faces true to the host until ctx ends.
func (a *Agent) followFaces(ctx context.Context) {
	trouble := complaint{log: a.log, what: "cannot update faces"}
	pollTrouble := complaint{log: a.log, what: "cannot follow the forwarder and the paths to its peers"}
	followTrouble := complaint{log: a.log, what: "cannot publish the state of the followed routes"}
	refresh, poll := time.NewTimer(a.untilRefresh()), a.nextPoll()
	follower := a.newFollower()
	defer follower.close()
	follower.tick(ctx)
	for {
		polled := false // whether a poll found a change
		select {
		case <-ctx.Done():
			return
		case <-a.changes:
		case <-a.leaser.changed:
		case <-refresh.C:
		case result := <-follower.ready():
			followTrouble.report(follower.take(ctx, result))
			continue
		case <-poll:
			var err error
			follower.tick(ctx)
			polled, err = a.poll()
			pollTrouble.report(err)
			if poll = a.nextPoll(); !polled {
				continue
			}
		}
		before := slices.Clone(a.faces)
		changed, err := a.refreshFaces()
		if a.paths.Outdate(); a.config.hasOnDemand() {
			err = errors.Join(err, a.writePaths(a.node))
		}
		if changed || polled {
			a.logChanges(before)
			err = errors.Join(err, a.publish())
		}
		trouble.report(err)
		if refresh.Reset(a.untilRefresh()); poll == nil {
			poll = a.nextPoll()
		}
		select {
		case <-ctx.Done():
		case <-time.After(settlePeriod):
		}
	}
}

func (a *Agent) logChanges(before []face) {
	for i := range a.faces {
		now, old := a.faces[i].describe(), before[i].describe()
		if a.faces[i].Open && now.Tapped != old.Tapped {
			a.logTapped(a.faces[i])
		}
		if !now.Up && now.DownReason != old.DownReason {
			a.log.Warn("face is down", "face", now.Name, "reason", now.DownReason)
		}
		if old.Tapped = now.Tapped; !reflect.DeepEqual(now, old) {
			a.log.Info("face changed", "face", now.Name, "up", now.Up, "local", now.Local, "next_hop", now.NextHop, "mtu", now.MTU, "queue_limit", now.QueueLimit, "xdp_reach", now.XDPXmit)
		}
	}
}

func (a *Agent) logTapped(f face) {
	if f.Tapped {
		a.log.Info("tapped: a tap gets frames before TC, so Ethernet Interests get hits only at XDP", "interface", f.config.Interface)
	} else {
		a.log.Info("no longer tapped", "interface", f.config.Interface)
	}
}

// refreshFaces looks every face up afresh. Trouble with one spares the others.
func (a *Agent) refreshFaces() (changed bool, err error) {
	a.refreshed = time.Now()
	r, err := a.beginRound()
	if err != nil {
		return false, err
	}
	explained, rewritten := map[int]bool{}, map[int]loader.Face{}
	before := slices.Clone(a.faces)
	if a.attachment != nil {
		err = a.followInterfaces()
	}
	r.shapers = shapers(a.faces, r.qdiscs, r.vlans)
	for i, old := range before {
		f, faceErr := a.lookUp(a.faces[i], r)
		f.Down = f.isDown()
		if f.tagsHidden && !old.tagsHidden && !explained[f.Ifindex] {
			explained[f.Ifindex] = true
			a.log.Warn("leaving the interface to TC, which is slower: it carries VLANs or is a bridge's port, and rx-vlan-offload hides their tags from XDP",
				"interface", f.config.Interface, "remedy", "ethtool -K "+f.config.Interface+" rxvlan off")
		}
		if a.node != nil && !reflect.DeepEqual(f.Face, old.Face) {
			rewritten[i] = f.Face
		}
		if faceErr != nil {
			err = errors.Join(err, fmt.Errorf("face %s: %w", f.config.Name, faceErr))
		}
		a.faces[i] = f
	}
	if len(rewritten) > 0 {
		if setErr := a.node.SetFaces(rewritten); setErr != nil {
			for i := range rewritten {
				a.faces[i] = before[i]
			}
			err = errors.Join(err, setErr)
		}
	}
	a.logShaping(before)
	if a.node != nil {
		was := a.firewall
		a.firewall = a.leaser.explain(a.faces)
		changed = a.firewall != was
	}
	if changed = changed || !reflect.DeepEqual(a.faces, before); changed && a.node != nil {
		a.leaser.moved(a.faces)
	}
	return changed, err
}

// round is what one refresh has learnt so far.
type round struct {
	links   []netlink.Link
	vlans   map[int]map[uint16]int // see vlanDevices
	bridged map[int]bool           // see bridgePorts
	qdiscs  netdev.Qdiscs
	shapers map[int]string
	surveys map[int]survey
}

// beginRound lists what all faces share. A dump is interrupted by a change, whose event brings another round.
func (a *Agent) beginRound() (round, error) {
	links, err := a.host.LinkList()
	if err != nil && !errors.Is(err, netlink.ErrDumpInterrupted) {
		return round{}, fmt.Errorf("list interfaces: %w", err)
	}
	if a.config.hasOnDemand() {
		a.linkMTUs = map[int]int{}
		for _, link := range links {
			a.linkMTUs[link.Attrs().Index] = link.Attrs().MTU
		}
	}
	qdiscs, err := netdev.ListQdiscs(a.host.route)
	return round{links: links, vlans: vlanDevices(links), bridged: bridgePorts(links), qdiscs: qdiscs, surveys: map[int]survey{}}, err
}

// survey looks at an interface once a round. A VLAN device is there for its addresses.
func (a *Agent) survey(r round, ifindex int, vlanDevice bool) (s survey, err error) {
	if s, ok := r.surveys[ifindex]; ok && (s.udp || !vlanDevice) {
		return s, nil
	}
	udp, tagged := vlanDevice, len(r.vlans[ifindex]) > 0 || r.bridged[ifindex]
	for _, f := range a.faces {
		if f.Ifindex == ifindex {
			udp, tagged = udp || f.isUDP() || f.Listen != nil, tagged || f.VLAN != 0
		}
	}
	if s, err = a.host.survey(ifindex, udp, tagged); err == nil {
		r.surveys[ifindex] = s
	}
	return s, err
}

// lookUp returns f as the host now has it.
func (a *Agent) lookUp(f face, r round) (face, error) {
	if f.detached {
		f.running, f.XDP = false, loader.XmitNone
		return f, nil
	}
	s, err := a.survey(r, f.Ifindex, false)
	if err != nil {
		f.running = f.running && !errors.As(err, new(netlink.LinkNotFoundError))
		return f, fmt.Errorf("interface %s: %w", f.config.Interface, err)
	}
	f.XDP = f.limited(xmit(f.mode, f.config.XDPXmit, s.link.Type(), s.driver))
	// XDP would take a stripped frame for an untagged face's. TC sees the tag.
	if f.tagsHidden = s.hidesTags && f.mode != attach.Off && f.mode != ""; f.tagsHidden {
		f.XDP = loader.XmitNone
	}
	f.followShaping(r.shapers)
	f.driver = s.driver.Name
	f.Wired = isWired(s.link, r.links, a.host.ethtool.DriverName)
	f.QueueLimit = r.qdiscs.Limit(s.link.Attrs())
	f.devices = append([]int{f.Ifindex}, slices.Sorted(maps.Values(r.vlans[f.Ifindex]))...)
	f.master = s.link.Attrs().MasterIndex
	f.Tapped = a.tapped(f)
	// The host's addresses and neighbours on a VLAN are those of its device.
	device, hasDevice := r.vlans[f.Ifindex][f.VLAN]
	if f.VLAN != 0 && hasDevice {
		if s, err = a.survey(r, device, true); err != nil {
			return f, fmt.Errorf("VLAN %d on %s: %w", f.VLAN, f.config.Interface, err)
		}
	}
	attrs := s.link.Attrs()
	f.MTU = narrowed(attrs.MTU, f.config.MTU, f.config.followedMTU)
	f.LocalMAC, f.running = attrs.HardwareAddr, netdev.Carries(attrs)
	f.Listen = listeningAt(f.Listen, s.addrs)
	if !f.isUDP() {
		f.LocalMAC = a.host.hostMAC(f)
		return f, nil
	}
	if f.noVLANDevice = f.VLAN != 0 && !hasDevice; f.noVLANDevice {
		f.nextHop, f.RemoteMAC = nil, nil
		return f, nil
	}

	f.routedFrom = a.host.followSource(&f, s)
	nextHop, routeMTU := a.host.path(s, f.Remote.Addr(), f.routedFrom)
	f.routedBy, f.routeMTU, f.MTU = attrs.Index, routeMTU, narrowed(f.MTU, routeMTU)
	if !nextHop.Equal(f.nextHop) {
		f.nextHop, f.RemoteMAC = nextHop, nil
	}
	if nextHop == nil || !f.running || f.addressGone {
		f.silentSince = time.Time{}
		return f, nil
	}
	mac, err := a.host.resolve(s, nextHop)
	f.heard(mac, time.Now())
	if f.upstream {
		err = errors.Join(err, a.host.probe(s, nextHop))
	}
	return f, err
}
