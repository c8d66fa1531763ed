package doctor

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/utilcache/utilcache/loader"

	"github.com/utilcache/utilcache/agent"
	"github.com/utilcache/utilcache/internal/base/faceuri"
	"github.com/utilcache/utilcache/internal/node/attach"
	"github.com/utilcache/utilcache/internal/node/pin"
)

// use is what a node wants of an interface.
type use struct {
	name               string
	udp, vlan, listens bool
	faces, udpFaces    bool        // whether it has configured ones, and not only an open face
	whyOff             string      // as the running node gives it
	mode               attach.Mode // of XDP, as configured or as attached; empty for the best
	running            int         // the interface's index, if the node is attached to it
	stack              []int       // see device.stack
}

// target is the node to be checked, running or planned.
type target struct {
	uses   []*use
	tables loader.Config // as far as its ports and its role go
	status agent.Status  // of the node that runs, if any
	follow *agent.FollowStatus
}

func (t *target) use(name string) *use {
	i := slices.IndexFunc(t.uses, func(u *use) bool { return u.name == name })
	if i < 0 {
		i, t.uses = len(t.uses), append(t.uses, &use{name: name})
	}
	return t.uses[i]
}

// devices are all by which the host uses the node's interfaces.
func (t *target) devices() (all []int) {
	for _, u := range t.uses {
		all = append(all, u.stack...)
	}
	return all
}

func (t *target) addConfig(cfg agent.Config) {
	t.tables, _ = cfg.Compile() // ReadConfig has reported any fault
	if cfg.Follow != "" {
		t.follow = askForwarder(cfg.FollowSocket(), t.tables)
	}
	for _, name := range cfg.Front.Interfaces {
		t.use(name).udp = true
	}
	for _, f := range cfg.Faces {
		scheme, _ := faceuri.Split(f.Remote)
		u, udp := t.use(f.Interface), strings.HasPrefix(scheme, "udp")
		u.udp, u.vlan, u.faces, u.udpFaces = u.udp || udp, u.vlan || f.VLAN != 0, true, u.udpFaces || udp
	}
	for _, l := range cfg.Listen {
		u := t.use(l.Interface)
		u.udp, u.faces, u.listens = true, true, true
	}
	for _, u := range t.uses {
		u.mode = cfg.Datapath.XDP
	}
}

func (t *target) addRunning() {
	t.tables, t.follow = loader.Config{Router: !t.status.Front}, t.status.Follow
	for _, f := range t.status.Faces {
		var face loader.Face
		face.Local, _ = faceuri.ParseUDP(f.Local, netip.Addr{}, 0)
		face.Remote, _ = faceuri.ParseUDP(f.Remote, netip.Addr{}, 0)
		open := f.Remote == "any"
		if open && !t.status.Front {
			face.Listen = new(loader.Listen)
		}
		t.tables.Faces = append(t.tables.Faces, face)
		u := t.use(f.Interface)
		u.udp, u.vlan = u.udp || open || face.Remote.IsValid(), u.vlan || f.VLAN != 0
	}
}

// Node checks the interfaces that a configuration names or, if it names none,
// those of the node in stateDir.
func Node(cfg agent.Config, stateDir string) (findings []Finding) {
	status, err := agent.ReadStatus(stateDir)
	t := target{status: status}
	if t.addConfig(cfg); t.uses == nil {
		findings = append(findings, running(status, err, stateDir))
		t.addRunning()
	}
	if t.uses == nil {
		return findings
	}
	for _, e := range status.Forwarder {
		if e.Port != 0 && t.tables.IsFront() {
			t.tables.Ports = append(t.tables.Ports, e.Port)
		}
	}
	for _, u := range t.uses {
		for _, f := range u.check(status.Interfaces) {
			f.Interface = u.name
			findings = append(findings, f)
		}
	}
	if t.tables.IsFront() && !HasError(findings) {
		findings = append(findings, t.checkFront()...)
	}
	findings = append(findings, t.firewall(t.readPolicy))
	for _, f := range status.Faces {
		if !f.Up && slices.ContainsFunc(t.uses, func(u *use) bool { return u.name == f.Interface }) {
			findings = append(findings, downFace(f))
		}
	}
	return findings
}

func running(s agent.Status, err error, stateDir string) Finding {
	switch {
	case errors.Is(err, pin.ErrNotServing):
		return found(Note, "node", "none is serving at "+stateDir+", so no interface was checked", "name one with --interface, or a configuration with -c")
	case err != nil:
		return found(Warning, "node", err.Error(), "use sudo and the build that started it, or name an interface with --interface")
	case s.AgentPID == 0:
		return found(Warning, "node", s.Name+" serves with no agent: costs and faces are not updated", "utilcache run, to take it over; or utilcache detach")
	case len(s.Interfaces) == 0:
		return found(Warning, "node", s.Name+" is waiting for an interface to return", "bring one back, or stop the node")
	default:
		return found(OK, "node", fmt.Sprintf("%s is serving; its agent is process %d", s.Name, s.AgentPID), "")
	}
}

func downFace(f agent.FaceStatus) Finding {
	// The first release gave no reason.
	reason := cmp.Or(f.DownReason, fmt.Sprintf("%s has no carrier, or the next hop to %s is unknown", f.Interface, f.Remote))
	fix := "see ip link show " + f.Interface + " and ip neighbour show dev " + f.Interface
	if f.Blocked {
		fix = "let the host's own sockets exchange UDP with the peer; see nft list ruleset, ip rule, ip route and ip xfrm policy"
	}
	return found(Warning, "face", f.Name+" is down: "+reason, fix)
}
