package topology

import (
	"fmt"
	"math"
	"slices"

	"github.com/utilcache/utilcache/internal/base/printable"
)

const (
	kmPerMS     = 200 // light in fibre
	earthRadius = 6371
)

// surface is what a file's coordinates lie on.
type surface int

const (
	unstated surface = iota // x and y, or pos
	globe                   // degrees of longitude and latitude
	plane                   // km
)

// settleDelays takes delays from lengths, or if asked from coordinates, and tells which links have none.
// It prefers a link's own length to its ends' coordinates: a cable need not run straight,
// and TopoHub calls even a plane's coordinates lon and lat.
func (d *draft) settleDelays() {
	var between func(a, b Node) float64
	var taken, hint string
	asked, byLength, byEnds, undelayed := d.options.coordinates(), 0, 0, 0
	for i := range d.Links {
		link, stated := &d.Links[i], &d.stated[i]
		a, b, odd := d.Nodes[link.A], d.Nodes[link.B], parser{line: stated.line}
		km := -1.0
		if stated.length != "" && (asked || !stated.hasDelay && !d.options.stated()) {
			if length := odd.measure("length", stated.length, maxDelay*kmPerMS); odd.err == nil {
				km, byLength = length, byLength+1
			} else if asked { // otherwise an odd length bars no file
				d.failAt(0, "--delays coordinates: %w", odd.err)
			}
		} else if asked && a.Placed && b.Placed {
			if byEnds++; between == nil {
				between, taken = d.metric()
			}
			if km = between(a, b); km > maxDelay*kmPerMS {
				d.failAt(stated.line, "--delays coordinates: %q and %q are %.3g km apart, past the limit of an hour's delay", a.ID, b.ID, km)
			}
		}
		if km >= 0 {
			if link.Delay, d.measured = km/kmPerMS, true; !stated.hasCost {
				link.Cost = newLink(link.Delay, link.Weight).Cost
			}
		} else if !stated.hasDelay {
			undelayed++
		}
	}
	if byLength > 0 {
		d.Notef("delays of %s: from the file's lengths, taken as km unless they have a unit, at %d km a ms; --delays stated ignores them", printable.Count(byLength, "link"), kmPerMS)
	}
	if byEnds > 0 {
		d.Notef("delays of %s: from coordinates, taken as %s, at %d km a ms", printable.Count(byEnds, "link"), taken, kmPerMS)
	}
	switch rest := len(d.Links) - byLength - byEnds; {
	case asked && rest == len(d.Links):
		d.failAt(0, "--delays coordinates: no link has a length (dist), or coordinates at both ends (longitude and latitude, x and y, or pos)")
	case asked && rest > 0:
		d.Notef("left the delay of %s, for want of coordinates at an end", printable.Count(rest, "link"))
	case d.options.Delays == "" && d.surface == globe:
		hint = "; --delays coordinates takes them from the map's coordinates"
	}
	if undelayed > 0 {
		d.Notef("no delay given for %s: chose %d ms%s", printable.Count(undelayed, "link"), innerDelay, hint)
	}
}

// metric returns the km between two nodes, and says how it takes their coordinates.
func (d *draft) metric() (between func(a, b Node) float64, taken string) {
	off := slices.IndexFunc(d.Nodes, func(n Node) bool { return n.Placed && (n.X < -180 || n.X > 360 || math.Abs(n.Y) > 90) })
	switch {
	case d.surface == plane:
		return straight, "km on a plane"
	case off < 0:
		return greatCircle, "longitude and latitude"
	case d.surface == globe:
		n := d.Nodes[off]
		d.failAt(d.nodeLines[off], "--delays coordinates: longitude %g and latitude %g of node %q are not on the globe; are they swapped?", n.X, n.Y, n.ID)
	}
	return straight, fmt.Sprintf("km on a plane (those of %q cannot be degrees)", d.Nodes[off].ID)
}

func straight(a, b Node) float64 { return math.Hypot(a.X-b.X, a.Y-b.Y) }

// greatCircle is the haversine formula.
func greatCircle(a, b Node) float64 {
	const degree = math.Pi / 180
	north, east := math.Sin((b.Y-a.Y)*degree/2), math.Sin((b.X-a.X)*degree/2)
	h := north*north + math.Cos(a.Y*degree)*math.Cos(b.Y*degree)*east*east
	return 2 * earthRadius * math.Asin(math.Sqrt(min(h, 1)))
}
