package loader

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/cilium/ebpf"

	"github.com/utilcache/utilcache/internal/node/datapath"
)

// Route sends Interests under a prefix out of a face. Of the first MaxNextHops for one
// prefix, an Interest takes the first whose face is up and is not the one that it came by.
type Route struct {
	Prefix []byte // the TLV-VALUE of a Name; empty matches every name
	Face   int    // index in Config.Faces, or NoFace
	// Multicast, on any route of a prefix, sends its Interests by all of them.
	Multicast bool
	// Cost and Note mean nothing to the datapath, and are kept for Node.Routes. A prefix has one Note, which may be cut short.
	Cost uint32
	Note string
}

// NoFace makes a route that leaves its prefix to the host, whatever routes a shorter one has.
const NoFace = -1

func validateRoutes(routes []Route, faces []Face) error {
	for i, route := range routes {
		switch {
		case len(route.Prefix) > MaxPrefix:
			return fmt.Errorf("route %d: its prefix takes %d bytes, and the most is %d", i, len(route.Prefix), MaxPrefix)
		case route.Face == NoFace:
		case route.Face < 0 || route.Face >= len(faces):
			return fmt.Errorf("route %d: there is no face %d", i, route.Face)
		case faces[route.Face].Open:
			return fmt.Errorf("route %d: face %d is open, so it leads nowhere", i, route.Face)
		}
	}
	return nil
}

// fibEntries gathers routes by prefix.
func (n *Node) fibEntries(routes []Route) map[string]*datapath.FibEntry {
	entries := map[string]*datapath.FibEntry{}
	for _, r := range routes {
		e := entries[string(r.Prefix)]
		if e == nil {
			e = new(datapath.FibEntry)
			entries[string(r.Prefix)] = e
		}
		if free := slices.Index(e.Route.Hops[:], 0); free >= 0 && r.Face != NoFace {
			e.Route.Hops[free], e.Costs[free] = uint16(n.faceID(r.Face)), r.Cost
		}
		if r.Multicast {
			e.Route.Strategy = uint8(datapath.STRATEGY_MULTICAST)
		}
		if e.Note[0] == 0 {
			copy(e.Note[:], r.Note)
		}
	}
	return entries
}

func prefixKey(prefix string) *datapath.FibKey {
	key := &datapath.FibKey{Bits: uint32(8 * len(prefix))}
	copy(key.Name[:], prefix)
	return key
}

// fillPrefixes gives the tries their content. The FIB takes memory only for what it holds, so it has room for any change.
func (n *Node) fillPrefixes(spec *ebpf.CollectionSpec, c Config) {
	fib, excluded := spec.Maps[datapath.MapFib], spec.Maps[datapath.MapExcluded]
	for prefix, entry := range n.fibEntries(c.Routes) {
		fib.Contents = append(fib.Contents, ebpf.MapKV{Key: prefixKey(prefix), Value: entry})
	}
	for _, prefix := range c.Exclude {
		excluded.Contents = append(excluded.Contents, ebpf.MapKV{Key: prefixKey(string(prefix)), Value: uint64(0)})
	}
	fib.MaxEntries, excluded.MaxEntries = maxEntries, uint32(1+len(c.Exclude))
}

// ChangeRoutes gives each prefix among routes just those routes, and removes the withdrawn prefixes that are not among
// them. Meanwhile every Interest takes its old route or its new one. It ends the faces that ReplaceFaces left out.
func (n *Node) ChangeRoutes(routes []Route, withdrawn [][]byte) error {
	// Only the caller changes the list of faces, and leases need not wait for many routes.
	n.facesMu.Lock()
	err := validateRoutes(routes, n.faces)
	n.facesMu.Unlock()
	if err != nil {
		return err
	}
	fib, entries := n.maps[datapath.MapFib], n.fibEntries(routes)
	// A prefix must not be there without the longer ones that are exceptions to it. So it comes after them, and goes before.
	for _, prefix := range slices.SortedFunc(maps.Keys(entries), func(a, b string) int { return cmp.Compare(len(b), len(a)) }) {
		if err := fib.Put(prefixKey(prefix), entries[prefix]); err != nil {
			return fmt.Errorf("write a route: %w", err)
		}
	}
	for _, prefix := range slices.SortedFunc(slices.Values(withdrawn), func(a, b []byte) int { return cmp.Compare(len(a), len(b)) }) {
		if entries[string(prefix)] != nil {
			continue
		}
		if err := fib.Delete(prefixKey(string(prefix))); err != nil && !errors.Is(err, ebpf.ErrKeyNotExist) {
			return fmt.Errorf("remove a route: %w", err)
		}
	}
	return n.endLeavingFaces()
}

// Routes reads the FIB, in no order but that a prefix's routes are together, and the best first.
func (n *Node) Routes() (routes []Route, err error) {
	if err := n.canRead(datapath.MapFib); err != nil {
		return nil, err
	}
	var key datapath.FibKey
	var e datapath.FibEntry
	seen := map[string]bool{} // a walk starts again if its key is deleted
	walk := n.maps[datapath.MapFib].Iterate()
	for walk.Next(&key, &e) {
		r := Route{Prefix: bytes.Clone(key.Name[:key.Bits/8]), Face: NoFace, Multicast: e.Route.Strategy == uint8(datapath.STRATEGY_MULTICAST)}
		if seen[string(r.Prefix)] {
			continue
		}
		seen[string(r.Prefix)] = true
		if r.Note = strings.ToValidUTF8(string(bytes.TrimRight(e.Note[:], "\x00")), ""); e.Route.Hops[0] == 0 {
			routes = append(routes, r)
		}
		for i, id := range e.Route.Hops {
			if r.Face, r.Cost = n.faceIndex(uint32(id)), e.Costs[i]; r.Face >= 0 { // else it is coming or going just now
				routes = append(routes, r)
			}
		}
	}
	if err := walk.Err(); err != nil {
		return nil, fmt.Errorf("read the routes: %w", err)
	}
	return routes, nil
}
