package doctor

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/vishvananda/netlink"

	"github.com/utilcache/utilcache/agent"
	"github.com/utilcache/utilcache/internal/base/sockets"
	"github.com/utilcache/utilcache/ndn"
)

const containerFix = "run utilcache in the container's network namespace instead: nsenter --net=/proc/PID/ns/net utilcache run --interface eth0, " +
	"with the PID from docker inspect -f '{{.State.Pid}}' NAME; or run the container with host networking (--network host)"

// front is a front cache, running or planned.
type front struct {
	ports   []uint16
	serving bool
	frozen  []agent.Endpoint // which takes the agent's watching to tell
}

// frontOf returns the front cache of a configuration or, if that names no interface, the running one.
func frontOf(cfg agent.Config, s agent.Status) (f front, ok bool) {
	f = front{ports: []uint16{ndn.UDPPort}, serving: s.Front}
	for _, e := range s.Forwarder {
		if e.Port != 0 {
			f.ports = append(f.ports, e.Port)
		}
		if e.State == agent.ForwarderFrozen {
			f.frozen = append(f.frozen, e)
		}
	}
	f.ports = append(f.ports, cfg.Front.Ports...)
	slices.Sort(f.ports)
	f.ports = slices.Compact(f.ports)
	if len(cfg.Front.Interfaces)+len(cfg.Faces) == 0 {
		return f, s.Front
	}
	tables, err := cfg.Compile()
	return f, err == nil && tables.IsFront()
}

// listeners are the sockets that may be a forwarder's.
type listeners struct {
	at      []string // where one surely listens
	tapped  []string // interfaces that only a tap reads
	devices []int    // all by which the host uses the interfaces
}

func (f front) listeners(interfaces uses) (found listeners, err error) {
	lister, err := sockets.Open()
	if err != nil {
		return found, err
	}
	defer lister.Close()
	for _, port := range f.ports {
		queues, err := lister.UDP(port)
		if err != nil {
			return found, err
		} else if queues != nil {
			found.at = append(found.at, agent.Endpoint{Port: port}.String())
		}
	}
	packets, err := lister.Packets()
	links, linksErr := netlink.LinkList()
	for _, u := range interfaces {
		devices := devicesOn(links, u.name)
		found.devices = append(found.devices, devices...)
		if packets.On(ndn.EtherType, devices) != nil {
			found.at = append(found.at, agent.Endpoint{Interface: u.name}.String())
		} else if packets.OnlyTapped(ndn.EtherType, devices) {
			found.tapped = append(found.tapped, u.name)
		}
	}
	return found, errors.Join(err, linksErr)
}

// devicesOn returns an interface, its VLAN devices, and its bridge or bond.
func devicesOn(links []netlink.Link, name string) (devices []int) {
	i := slices.IndexFunc(links, func(l netlink.Link) bool { return l.Attrs().Name == name || slices.Contains(l.Attrs().AltNames, name) })
	if i < 0 {
		return nil
	}
	below := links[i].Attrs()
	for _, link := range links {
		if l := link.Attrs(); l.Index == below.Index || l.Index == below.MasterIndex || link.Type() == "vlan" && l.NetNsID < 0 && l.ParentIndex == below.Index {
			devices = append(devices, l.Index)
		}
	}
	return devices
}

func (f front) check(interfaces uses) []Finding {
	heard, err := f.listeners(interfaces)
	if err != nil {
		return []Finding{found(Note, "forwarder", "cannot look for it: "+err.Error(), "see ss -uanp and ss -0anp")}
	}
	f.serving = f.serving && slices.ContainsFunc(interfaces, func(u use) bool { return u.running != 0 })
	findings := []Finding{f.forwarder(heard)}
	for _, name := range heard.tapped {
		finding := found(Note, "tap",
			"a tap (libpcap, as in NFD) gets frames before TC, so Ethernet Interests get hits only at XDP and the forwarder answers the rest; UDP is not affected",
			"none is needed for UDP faces; for more hits use them, or native XDP on a NIC. ss -0anp shows whose tap it is")
		finding.Interface = name
		findings = append(findings, finding)
	}
	return findings
}

func (f front) forwarder(heard listeners) Finding {
	const absentFix = "start the forwarder, or name its port with --port; if it is in a container, " + containerFix
	level := Note // a forwarder may well be started later
	if f.serving {
		level = Warning
	}
	// A proxy such as docker-proxy may hold the port here, and still get none of its packets.
	if from, to, ok := f.translated(heard); ok {
		return found(Warning, "forwarder", fmt.Sprintf("packets for %s are sent on to %s by DNAT, as for a container's published port; "+
			"a front cache spares only a forwarder in its own network namespace", from, to), containerFix)
	}
	switch {
	case f.frozen != nil:
		return found(Warning, "forwarder", fmt.Sprintf("it does not read its socket for %s, so no hits are served there", f.frozen[0]), "continue or restart it; ss -uanp shows its process")
	case heard.at != nil:
		return found(OK, "forwarder", "it listens: "+strings.Join(heard.at, ", "), "")
	case heard.tapped != nil:
		return found(Note, "forwarder", "none listens on UDP in this network namespace; on Ethernet there is a tap, which may be one", "none is needed if the tap is the forwarder's; otherwise "+absentFix)
	default:
		return found(level, "forwarder", "none listens in this network namespace, so a front cache spares nothing", absentFix)
	}
}
