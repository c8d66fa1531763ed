package agent

import (
	"fmt"
	"reflect"
	"slices"
)

// followed are the next hops and the routes that the node has from its forwarder, beside those that it was asked for.
type followed struct {
	faces  []Face
	routes []Route
}

// setFollowed replaces the followed faces and routes, by map writes alone. If it refuses them, the last ones stay.
// Call it from the face loop, as in a poll. It costs one comparison if they are the same, and keeps the slices.
//
// Faces are on the node's interfaces and UDP ports, with names of their own, and there is room for Node.FaceRoom
// less the node's other faces. Prefixes are as ndn.Name.String writes them. A route with a note and no face
// leaves its prefix to the host. A reload keeps them all, unless it changes the front cache's interfaces or ports.
func (a *Agent) setFollowed(faces []Face, routes []Route) error {
	now := followed{faces, routes}
	if reflect.DeepEqual(faces, a.followed.faces) && slices.Equal(routes, a.followed.routes) {
		return nil
	}
	cfg, err := a.asked.with(now)
	if err != nil {
		return err
	}
	cfg.source = cfg.asEdited()
	if err = a.host.enter(func() error { return a.rewire(cfg, false) }); err == nil {
		a.followed = now
	}
	return err
}

// with returns c with f's faces and routes after its own. A face of c's stands in for one that has its ends.
func (c Config) with(f followed) (Config, error) {
	own, standIns := c.allFaces(), map[string]string{}
	if len(f.faces) > 0 {
		c.Faces = slices.Clone(c.Faces)
	}
	for _, hop := range f.faces {
		if !slices.ContainsFunc(own, func(f Face) bool { return f.Interface == hop.Interface }) {
			return c, fmt.Errorf("face %s is on %s, which the node is not", hop.Name, hop.Interface)
		}
		if i := slices.IndexFunc(own, hop.sameEnds); i >= 0 {
			standIns[hop.Name] = own[i].Name
			c.Faces[i].fragmentsByIP, c.Faces[i].followedMTU = hop.fragmentsByIP, hop.MTU
		} else {
			hop.followed = true
			c.Faces = append(c.Faces, hop)
		}
	}
	c.Routes = slices.Grow(slices.Clip(c.Routes), len(f.routes))
	for _, r := range f.routes {
		if name, ok := standIns[r.Face]; ok {
			r.Face = name
		}
		c.Routes = append(c.Routes, r)
	}
	return c, nil
}

// withFollowed returns cfg, which is to replace what the node was asked for, with what it can keep of the followed.
func (a *Agent) withFollowed(cfg Config) (Config, followed) {
	if whole, err := cfg.with(a.followed); err == nil && cfg.tables().Follow && slices.Equal(cfg.Front.Ports, a.asked.Front.Ports) {
		if whole.source.edited != nil {
			whole.source = whole.asEdited()
		}
		return whole, a.followed
	}
	return cfg, followed{}
}

// sameEnds takes a local address that is left out for any.
func (f Face) sameEnds(other Face) bool {
	a, errA := f.ends()
	b, errB := other.ends()
	return errA == nil && errB == nil && f.Interface == other.Interface && f.VLAN == other.VLAN &&
		a.Remote == b.Remote && slices.Equal(a.RemoteMAC, b.RemoteMAC) && other.Remote != "" &&
		a.Local.Port() == b.Local.Port() && (a.Local == b.Local || b.Local.Addr().IsUnspecified())
}
