package agent

import (
	"fmt"
	"reflect"
	"slices"

	"github.com/utilcache/utilcache/loader"
)

// openPrefix and an interface's name make the name of its open face.
const openPrefix = "any@"

func (f Front) isSet() bool { return !reflect.ValueOf(f).IsZero() }

func (c *Config) forwarder() loader.Forwarder {
	switch {
	case c.Forwarder == "no":
		return loader.ForwarderAbsent
	case c.Forwarder == "yes" || c.Front.isSet() || c.Follow != "":
		return loader.ForwarderPresent
	default:
		return loader.ForwarderAuto
	}
}

func (c *Config) isFront() bool {
	return loader.Config{Forwarder: c.forwarder(), Router: c.router || len(c.Routes) > 0}.IsFront()
}

// hasOnDemand reports whether the node makes faces by itself.
func (c *Config) hasOnDemand() bool { return c.isFront() || len(c.Listen) > 0 }

func frontInterfaceKey(i int) string { return fmt.Sprintf("front.interfaces[%d]", i) }

func (c *Config) checkFront() error {
	if c.Forwarder == "no" && c.Front.isSet() {
		return c.source.errorf("front", "a front cache needs a forwarder, and forwarder is no; remove one of the two")
	}
	if i := slices.Index(c.Front.Interfaces, ""); i >= 0 {
		return c.source.errorf(frontInterfaceKey(i), "is empty; name one that `ip link` shows")
	}
	if i := slices.Index(c.Front.Ports, 0); i >= 0 {
		return c.source.errorf(fmt.Sprintf("front.ports[%d]", i), "cannot be 0; use a port from 1 to 65535")
	}
	if c.Front.MaxFaces < 0 || c.Front.MaxFaces > loader.MaxOnDemand {
		return c.source.errorf("front.max_faces", "is out of range; use 1 to %d", loader.MaxOnDemand)
	}
	return c.checkChoice("forwarder", c.Forwarder, "auto", "yes", "no")
}

// allFaces returns c.Faces and then an open face on each interface of a front cache, or of c.Listen.
func (c *Config) allFaces() []Face {
	faces := slices.Clone(c.Faces)
	if !c.isFront() {
		for _, l := range c.Listen {
			faces = append(faces, Face{Name: listenPrefix + l.Interface, Interface: l.Interface})
		}
		return faces
	}
	interfaces := slices.Clone(c.Front.Interfaces)
	for _, f := range c.Faces {
		interfaces = append(interfaces, f.Interface)
	}
	for i, name := range interfaces {
		if slices.Index(interfaces, name) == i {
			faces = append(faces, Face{Name: openPrefix + name, Interface: name, Cost: c.Front.Cost, RTT: c.Front.Cost == nil, MaxULC: c.Front.MaxULC})
		}
	}
	return faces
}

// interfaceKey returns the first key that names an interface.
func (c *Config) interfaceKey(name string) string {
	if i := slices.Index(c.Front.Interfaces, name); i >= 0 {
		return frontInterfaceKey(i)
	}
	if i := c.listenIndex(name); i >= 0 {
		return listenKey(i, "interface")
	}
	return faceKey(slices.IndexFunc(c.Faces, func(f Face) bool { return f.Interface == name }), "interface")
}
