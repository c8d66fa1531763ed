package agent

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/utilcache/utilcache/loader"
)

const (
	maxVLAN = 4094
	minMTU  = 68
)

func faceKey(i int, field string) string { return fmt.Sprintf("faces[%d].%s", i, field) }

func (c *Config) compileFaces() ([]loader.Face, error) {
	all := c.allFaces()
	if len(all) == 0 {
		return nil, c.source.errorf("faces", "a node needs a face, as in faces: [{name: lan, interface: eth0}], or front: {interfaces: [eth0]}")
	}
	if len(all) > loader.MaxFaces {
		return nil, c.source.errorf("faces", "there are %d, counting a front cache's one for each interface; keep at most %d", len(all), loader.MaxFaces)
	}
	faces, names, seen := make([]loader.Face, len(all)), map[string]bool{}, map[faceEnds]string{}
	for i, f := range all {
		faces[i] = loader.Face{Name: f.Name, Cost: valueOr(f.Cost, defaultCost), RTT: f.RTT, MaxULC: f.MaxULC, VLAN: f.VLAN, MTU: f.MTU, Open: i >= len(c.Faces)}
		faces[i].FragmentsByIP = f.fragmentsByIP
		if faces[i].Open {
			if len(c.Listen) > 0 {
				faces[i].Listen = c.Listen[i-len(c.Faces)].compile()
			}
			continue
		}
		if names[f.Name] {
			return nil, c.source.errorf(faceKey(i, "name"), "%q is already the name of a face; choose another", f.Name)
		}
		names[f.Name] = true
		if err := c.compileFace(faces, i); err != nil {
			return nil, err
		}
		if err := c.checkDistinct(seen, faces[i], i); err != nil {
			return nil, err
		}
	}
	return faces, nil
}

// compileFace checks c.Faces[i] and gives faces[i] its ends.
func (c *Config) compileFace(faces []loader.Face, i int) error {
	f := c.Faces[i]
	switch {
	case f.Name == "":
		return c.source.errorf(faceKey(i, "name"), "is missing; give the face a name for routes and metrics to use")
	case f.Name == noFace || strings.HasPrefix(f.Name, openPrefix):
		return c.source.errorf(faceKey(i, "name"), "%q stands for packets from no configured face; choose another name", f.Name)
	case f.Interface == "":
		return c.source.errorf(faceKey(i, "interface"), "is missing; name one that `ip link` shows")
	case f.VLAN > maxVLAN:
		return c.source.errorf(faceKey(i, "vlan"), "%d is out of range; use a tag from 1 to %d", f.VLAN, maxVLAN)
	case f.MTU != 0 && f.MTU < minMTU:
		return c.source.errorf(faceKey(i, "mtu"), "%d is too small; use at least %d bytes", f.MTU, minMTU)
	}
	if err := parseRemote(f, &faces[i]); err != nil {
		return c.source.errorf(faceKey(i, "remote"), "%w", err)
	}
	if err := parseLocal(f, &faces[i]); err != nil {
		return c.source.errorf(faceKey(i, "local"), "%w", err)
	}
	return cmp.Or(
		c.checkName(faceKey(i, "name"), f.Name),
		c.checkChoice(faceKey(i, "xdp_reach"), f.XDPXmit, "none", "tx", "redirect"),
	)
}

// faceEnds is what tells one face's packets from another's.
type faceEnds struct {
	iface, peer   string
	vlan          uint16
	local, remote netip.AddrPort
}

// checkDistinct refuses a face whose packets could not be told from those of one seen earlier.
func (c *Config) checkDistinct(seen map[faceEnds]string, f loader.Face, i int) error {
	ends := faceEnds{iface: c.Faces[i].Interface, vlan: f.VLAN, local: f.Local, remote: f.Remote}
	if !f.Remote.IsValid() {
		ends.peer = string(f.RemoteMAC)
	} else if f.Remote.Addr().IsUnspecified() {
		ends.peer = c.Faces[i].Remote // a host name, which is compared again once it is resolved
	}
	if other, taken := seen[ends]; taken {
		return c.source.errorf(faceKey(i, "remote"), "face %q has the same interface and ends; change or remove one", other)
	}
	seen[ends] = c.Faces[i].Name
	return nil
}

func (c *Config) faceIndex(name string) int {
	return slices.IndexFunc(c.Faces, func(f Face) bool { return f.Name == name })
}
