package agent

import (
	"errors"
	"fmt"
	"net"

	"github.com/vishvananda/netlink"

	"github.com/utilcache/utilcache/internal/base/netdev"
)

// setting is what surrounds a face's interface, as far as it can keep frames from the face.
type setting struct {
	master, masterType string // its bridge or bond, if any
	dropsTag           bool   // whether its VLAN filter drops the face's tag
}

// checkFit says why f cannot work on link, and what to do instead.
func (h *host) checkFit(f *face, link netlink.Link) error {
	var s setting
	attrs := link.Attrs()
	if attrs.MasterIndex != 0 {
		master, err := h.LinkByIndex(attrs.MasterIndex)
		if err != nil {
			return fmt.Errorf("find the master of %s: %w", attrs.Name, err)
		}
		s.master, s.masterType = master.Attrs().Name, master.Type()
	}
	if f.VLAN != 0 && attrs.Promisc == 0 {
		// A driver that does not say has no filter.
		if features, _ := h.ethtool.Features(attrs.Name); features["rx-vlan-filter"] {
			links, err := h.LinkList()
			if err != nil && !errors.Is(err, netlink.ErrDumpInterrupted) {
				return fmt.Errorf("list interfaces: %w", err)
			}
			s.dropsTag = vlanDevices(links)[attrs.Index][f.VLAN] == 0
		}
	}
	return s.check(f)
}

func (s setting) check(f *face) error {
	name := f.config.Interface
	switch why, fix := netdev.WhyNoFace(name, s.master, s.masterType, f.isUDP(), f.Listen != nil); {
	case f.Open && f.Listen == nil: // a front cache answers by the link that asked, and needs no neighbour
		return nil
	case why != "":
		return fmt.Errorf("%s; %s", why, fix)
	case s.dropsTag:
		return fmt.Errorf("the VLAN filter of %[1]s drops tag %[2]d; run `ip link add link %[1]s name vlan%[2]d type vlan id %[2]d`, or `ethtool -K %[1]s rx-vlan-filter off`", name, f.VLAN)
	default:
		return nil
	}
}

// checkLastFace looks at the face that findFaces has just added.
func (a *Agent) checkLastFace(link netlink.Link) error {
	f := &a.faces[len(a.faces)-1]
	for _, other := range a.faces[:len(a.faces)-1] {
		if f.Open && other.Open && other.Ifindex == f.Ifindex {
			return fmt.Errorf("%s and %s are names of one interface; use one of them throughout", other.config.Interface, f.config.Interface)
		}
	}
	return a.host.checkFit(f, link)
}

// hostMAC returns the address at which peers reach the host by an open face. On a bridge's port, that is the bridge's.
func (h *host) hostMAC(f face) net.HardwareAddr {
	if f.Open && f.master != 0 {
		if master, err := h.LinkByIndex(f.master); err == nil && master.Type() == "bridge" {
			return master.Attrs().HardwareAddr
		}
	}
	return f.LocalMAC
}
