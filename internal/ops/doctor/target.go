package doctor

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/vishvananda/netlink"

	"github.com/utilcache/utilcache/agent"
	"github.com/utilcache/utilcache/internal/base/faceuri"
	"github.com/utilcache/utilcache/internal/node/attach"
	"github.com/utilcache/utilcache/internal/node/pin"
)

// use is what a node wants of an interface.
type use struct {
	name            string
	udp, vlan       bool
	faces, udpFaces bool        // whether it has configured ones, and not only an open face
	whyOff          string      // as the running node gives it
	mode            attach.Mode // of XDP, as configured or as attached; empty for the best
	running         int         // the interface's index, if the node is attached to it
}

type uses []use

func (all *uses) of(name string) *use {
	i := slices.IndexFunc(*all, func(u use) bool { return u.name == name })
	if i < 0 {
		i, *all = len(*all), append(*all, use{name: name})
	}
	return &(*all)[i]
}

func (all *uses) addFace(name, remote string, vlan uint16) {
	u := all.of(name)
	scheme, _ := faceuri.Split(remote)
	u.udp, u.vlan = u.udp || strings.HasPrefix(scheme, "udp"), u.vlan || vlan != 0
}

// Node checks the interfaces that a configuration names or, if it names none,
// those of the node in stateDir.
func Node(cfg agent.Config, stateDir string) (findings []Finding) {
	var all uses
	for _, name := range cfg.Front.Interfaces {
		all.of(name).udp = true
	}
	for _, f := range cfg.Faces {
		all.addFace(f.Interface, f.Remote, f.VLAN)
		u := all.of(f.Interface)
		u.faces, u.udpFaces = true, u.udpFaces || strings.HasPrefix(f.Remote, "udp")
	}
	for _, l := range cfg.Listen {
		u := all.of(l.Interface)
		u.udp, u.faces, u.udpFaces = true, true, true
	}
	for i := range all {
		all[i].mode = cfg.Datapath.XDP
	}
	status, err := agent.ReadStatus(stateDir)
	if len(all) == 0 {
		findings = running(status, err, stateDir)
		for _, f := range status.Faces {
			all.addFace(f.Interface, f.Remote, f.VLAN)
			all.of(f.Interface).udp = all.of(f.Interface).udp || status.Front
		}
	}
	for at := range all {
		u := &all[at]
		// The node's own program is no obstacle: the next run takes it over.
		name := u.name
		if link, err := netlink.LinkByName(name); err == nil {
			name = link.Attrs().Name // u's may be an alternative one
		}
		if i := slices.IndexFunc(status.Interfaces, func(i attach.Interface) bool { return i.Name == name }); i >= 0 {
			u.running, u.mode, u.whyOff = status.Interfaces[i].Index, status.Interfaces[i].XDP, status.Interfaces[i].WhyNoXDP
		}
		for _, f := range u.check() {
			f.Interface = u.name
			findings = append(findings, f)
		}
	}
	if front, ok := frontOf(cfg, status); ok && !slices.ContainsFunc(findings, func(f Finding) bool { return f.Level == Error }) {
		findings = append(findings, front.check(all)...)
	}
	if len(all) > 0 {
		findings = append(findings, udpUseOf(cfg, status).check(all))
	}
	for _, f := range status.Faces {
		if !f.Up && slices.ContainsFunc(all, func(u use) bool { return u.name == f.Interface }) {
			findings = append(findings, downFace(f))
		}
	}
	return findings
}

func running(s agent.Status, err error, stateDir string) (findings []Finding) {
	switch {
	case errors.Is(err, pin.ErrNotServing):
		return []Finding{found(Note, "node", "none is serving at "+stateDir+", so no interface was checked", "name one with --interface, or a configuration with -c")}
	case err != nil:
		return []Finding{found(Warning, "node", err.Error(), "use sudo and the build that started it, or name an interface with --interface")}
	case s.AgentPID == 0:
		findings = append(findings, found(Warning, "node", s.Name+" serves with no agent: costs and faces are not updated", "utilcache run, to take it over; or utilcache detach"))
	case len(s.Interfaces) == 0:
		findings = append(findings, found(Warning, "node", s.Name+" is waiting for an interface to return", "bring one back, or stop the node"))
	default:
		findings = append(findings, found(OK, "node", fmt.Sprintf("%s is serving; its agent is process %d", s.Name, s.AgentPID), ""))
	}
	return findings
}

func downFace(f agent.FaceStatus) Finding {
	// The first release gave no reason.
	reason := cmp.Or(f.DownReason, fmt.Sprintf("%s has no carrier, or the next hop to %s is unknown", f.Interface, f.Remote))
	fix := "see ip link show " + f.Interface + " and ip neighbour show dev " + f.Interface
	if strings.Contains(reason, "host's policy") {
		fix = "let the host's own sockets exchange UDP with the peer; see nft list ruleset, ip rule, ip route and ip xfrm policy"
	}
	return found(Warning, "face", f.Name+" is down: "+reason, fix)
}
