package agent

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"reflect"
	"slices"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/utilcache/utilcache/loader"
)

// face is a configured face and what the host has last said about it.
type face struct {
	loader.Face // as the datapath has it
	config      Face
	ownAddress  bool        // whether Local follows the interface's address
	mode        loader.Mode // of XDP on the interface; empty until attached
	running     bool        // whether the link carries frames
	nextHop     net.IP
}

func (f *face) isUDP() bool      { return f.Remote.IsValid() }
func (f *face) unresolved() bool { return f.isUDP() && f.RemoteMAC == nil }
func (f *face) up() bool         { return f.running && !f.unresolved() }

// findFaces completes faces from their interfaces, and gives next hops a moment
// to answer, so that a node serves from its first packet.
func (a *Agent) findFaces(faces []loader.Face) error {
	for i, f := range a.config.Faces {
		link, err := a.host.LinkByName(f.Interface)
		if err != nil {
			return a.config.source.errorf(faceKey(i, "interface"), "cannot find %q (%w); name one that `ip link` shows", f.Interface, err)
		}
		if kind := link.Attrs().EncapType; kind != "ether" {
			return a.config.source.errorf(faceKey(i, "interface"), "%s is of type %s; use an Ethernet interface or a veth", f.Interface, kind)
		}
		faces[i].Ifindex = link.Attrs().Index
		a.faces = append(a.faces, face{Face: faces[i], config: f, ownAddress: faces[i].Local.Addr().IsUnspecified()})
	}
	awaited := func(f face) bool { return f.running && f.unresolved() }
	for start, pause := time.Now(), time.Millisecond; ; pause *= 2 {
		if _, err := a.refreshFaces(); err != nil {
			return err
		}
		if !slices.ContainsFunc(a.faces, awaited) || time.Since(start)+pause > neighbourWait {
			break
		}
		time.Sleep(pause)
	}
	for i, f := range a.faces {
		if f.Local.Addr().IsUnspecified() {
			return a.config.source.errorf(faceKey(i, "interface"), "%s has no IPv4 address; give it one, or set the face's local key", f.config.Interface)
		}
		faces[i] = f.Face
		if err := a.config.checkDistinct(faces, i); err != nil {
			return err
		}
	}
	return nil
}

// followFaces keeps the datapath's faces true to the host until ctx ends.
func (a *Agent) followFaces(ctx context.Context, changes <-chan struct{}) {
	trouble := complaint{log: a.log, what: "cannot update faces"}
	for {
		select {
		case <-ctx.Done():
			return
		case <-changes:
		case <-time.After(refreshPeriod):
		}
		before := slices.Clone(a.faces)
		changed, err := a.refreshFaces()
		if changed {
			a.logChanges(before)
			err = errors.Join(err, a.publish())
		}
		trouble.report(err)
		select {
		case <-ctx.Done():
		case <-time.After(settlePeriod):
		}
	}
}

func (a *Agent) logChanges(before []face) {
	for i := range a.faces {
		if now := a.faces[i].describe(); !reflect.DeepEqual(now, before[i].describe()) {
			a.log.Info("face changed", "face", now.Name, "up", now.Up, "local", now.Local, "next_hop", now.NextHop, "mtu", now.MTU, "xdp_reach", now.XDPReach)
		}
	}
}

// refreshFaces looks every face up afresh. Trouble with one spares the others.
func (a *Agent) refreshFaces() (changed bool, err error) {
	surveys := map[int]survey{}
	for i, old := range a.faces {
		f, faceErr := a.lookUp(old, surveys)
		if a.node != nil && !reflect.DeepEqual(f.Face, old.Face) {
			if setErr := a.node.SetFace(i, f.Face); setErr != nil {
				f, faceErr = old, setErr
			}
		}
		if faceErr != nil {
			err = errors.Join(err, fmt.Errorf("face %s: %w", f.config.Name, faceErr))
		}
		changed = changed || !reflect.DeepEqual(f, old)
		a.faces[i] = f
	}
	return changed, err
}

// lookUp returns f as the host now has it.
func (a *Agent) lookUp(f face, surveys map[int]survey) (_ face, err error) {
	s, ok := surveys[f.Ifindex]
	if !ok {
		udp := slices.ContainsFunc(a.faces, func(o face) bool { return o.Ifindex == f.Ifindex && o.isUDP() })
		if s, err = a.host.survey(f.Ifindex, udp); err != nil {
			f.running = f.running && !errors.As(err, new(netlink.LinkNotFoundError))
			return f, fmt.Errorf("interface %s: %w", f.config.Interface, err)
		}
		surveys[f.Ifindex] = s
	}
	attrs := s.link.Attrs()
	f.MTU, f.LocalMAC, f.running = attrs.MTU, attrs.HardwareAddr, attrs.Flags&net.FlagRunning != 0
	f.XDP = reach(f.mode, f.config.XDPReach, s.link.Type(), s.takesRedirects)
	if !f.isUDP() {
		return f, nil
	}

	source, nextHop := a.host.path(s, f.Remote.Addr())
	if f.ownAddress && source.IsValid() {
		f.Local = netip.AddrPortFrom(source, f.Local.Port())
	}
	if !nextHop.Equal(f.nextHop) {
		f.nextHop, f.RemoteMAC = nextHop, nil
	}
	if nextHop == nil || !f.running {
		return f, nil
	}
	// The last known address outlasts a flushed entry or a missed probe.
	mac, err := a.host.resolve(s, nextHop)
	if mac != nil {
		f.RemoteMAC = mac
	}
	return f, err
}
