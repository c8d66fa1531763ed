package agent

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"time"

	"github.com/utilcache/utilcache/loader"
)

// briefNeighbourWait is for a new face on which no traffic depends yet. A neighbour on the link answers in far less.
const briefNeighbourWait = 20 * time.Millisecond

// rewire gives the running node the faces and routes of cfg by writing its maps. Only what has changed is looked up,
// compiled and written, and with resolve each host name too. If it fails, as with loader.ErrNeedsLoad, the node is as
// it was. It runs in the host's namespace, and in the face loop or while that is stopped.
func (a *Agent) rewire(cfg Config, resolve bool) error {
	was, wasFaces := a.config, a.faces
	compiled, err := cfg.compileFaces()
	if err != nil {
		return err
	}
	changed := changedPrefixes(was.Routes, cfg.Routes)
	routes, err := cfg.compileRoutes(changed)
	if err != nil {
		return err
	}
	faces, found, err := a.findChangedFaces(cfg, compiled, resolve)
	if err != nil {
		return err
	}
	if err = a.write(cfg, faces, routes, changed); errors.Is(err, loader.ErrNeedsLoad) {
		return err
	} else if err != nil {
		routes, _ = was.compileRoutes(changed) // as they did before
		return errors.Join(err, a.write(was, wasFaces, routes, changed))
	}
	for _, i := range found {
		a.logNewFace(a.faces[i])
	}
	return nil
}

// changedPrefixes returns at least the prefixes whose routes differ, in what they are or in their order.
// It is exact and quick for what a command does: to append a route, to alter one, or to remove some.
func changedPrefixes(was, now []Route) map[string]bool {
	for len(was) > 0 && len(now) > 0 && was[len(was)-1] == now[len(now)-1] {
		was, now = was[:len(was)-1], now[:len(now)-1]
	}
	changed := map[string]bool{}
	for _, r := range was {
		if len(now) > 0 && r == now[0] {
			now = now[1:]
		} else {
			changed[r.Prefix] = true
		}
	}
	for _, r := range now {
		changed[r.Prefix] = true
	}
	return changed
}

// findChangedFaces is findFaces for the faces that the node does not have yet, or has otherwise.
func (a *Agent) findChangedFaces(cfg Config, compiled []loader.Face, resolve bool) (_ []face, found []int, _ error) {
	next := &Agent{config: cfg, log: a.log, host: a.host, watched: watched{packetSockets: a.packetSockets}}
	earlier, upstream := map[string]face{}, cfg.nextHops()
	for _, f := range a.faces {
		earlier[f.config.Name] = f
	}
	patience := briefNeighbourWait
	for i, config := range cfg.allFaces() {
		_, named := config.remoteHost()
		if old := earlier[config.Name]; reflect.DeepEqual(old.config, config) && (!named || !resolve) {
			old.upstream = upstream[config.Name]
			next.faces = append(next.faces, old)
			continue
		}
		if err := next.findFace(config, compiled[i], upstream[config.Name], a.faces); err != nil {
			return nil, nil, err
		}
		f := &next.faces[i]
		at := slices.IndexFunc(a.faces, func(old face) bool { return old.Ifindex == f.Ifindex && !old.detached })
		if at < 0 {
			return nil, nil, fmt.Errorf("%w: it is not on %s", loader.ErrNeedsLoad, config.Interface)
		}
		f.mode, f.repairs, f.noRedirects = a.faces[at].mode, a.faces[at].repairs, a.faces[at].noRedirects
		if found = append(found, i); f.upstream && !config.followed {
			patience = neighbourWait
		}
	}
	if len(found) == 0 && !resolve {
		return next.faces, nil, nil
	}
	if err := next.completeFaces(found, patience); err != nil {
		return nil, nil, err
	}
	return next.faces, found, a.tolerate(&cfg, datapathFaces(next.faces))
}

// write puts the faces first, with their leases, so that no route leads to one that is not ready, or that other processes cannot name.
func (a *Agent) write(cfg Config, faces []face, routes []loader.Route, changed map[string]bool) error {
	before := a.faces
	var nextHops []int
	for i, f := range faces {
		if f.upstream {
			nextHops = append(nextHops, i)
		}
	}
	renumbered := !slices.EqualFunc(before, faces, func(x, y face) bool { return x.config.Name == y.config.Name })
	err := a.leaser.replaceFaces(faces, cfg.Front.Ports, renumbered, func() error {
		a.mu.Lock()
		defer a.mu.Unlock()
		if err := a.node.ReplaceFaces(datapathFaces(faces), nextHops); err != nil {
			return err
		}
		a.config.Faces, a.config.Routes, a.config.source, a.faces = cfg.Faces, cfg.Routes, cfg.source, faces
		a.config.router = cfg.router
		a.description.Store(a.describe())
		return nil
	})
	if err == nil {
		err = a.publish()
	}
	if err != nil {
		return err
	}
	if renumbered {
		notify(a.leaser.changed) // for the face loop to say which the host's policy blocks
	}
	wasOn, isOn := places(before), places(faces)
	for place := range isOn {
		if place.Ethernet && !wasOn[place] {
			if err := a.attachment.JoinGroup(place.Ifindex); err != nil {
				return err
			}
		}
	}
	var withdrawn [][]byte
	for uri := range changed {
		withdrawn = append(withdrawn, fibKey(uri))
	}
	if err := a.node.ChangeRoutes(routes, withdrawn); err != nil {
		return err
	}
	for place := range wasOn {
		if !isOn[place] { // the node may have an interface to leave, or NDN's group on it
			_, _ = a.refreshFaces() // the face loop reports what persists
			return a.publish()
		}
	}
	return nil
}
