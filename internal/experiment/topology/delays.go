package topology

import (
	"errors"
	"fmt"
	"math"
	"slices"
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
func (d *draft) settleDelays() error {
	hint := ""
	if d.options.coordinates() {
		if err := d.delayByDistance(); err != nil {
			return fmt.Errorf("--delays coordinates: %w", err)
		}
	} else if !d.options.stated() {
		d.delayByLength()
		if d.surface == globe {
			hint = "; --delays coordinates takes them from the map's coordinates"
		}
	}
	undelayed := 0
	for _, link := range d.stated {
		if !link.hasDelay {
			undelayed++
		}
	}
	if undelayed > 0 {
		d.Notef("no delay given for %s: chose %d ms%s", count(undelayed, "link"), innerDelay, hint)
	}
	return nil
}

// delayByLength serves the links that have a length and no delay. An odd length bars no file.
func (d *draft) delayByLength() {
	links := 0
	for i := range d.Links {
		if stated := &d.stated[i]; !stated.hasDelay && stated.length != "" {
			if km, err := stated.km(); err == nil {
				d.setLength(i, km)
				links++
			}
		}
	}
	if links > 0 {
		d.Notef("delays of %s: from the file's lengths, taken as km, at %d km a ms; --delays stated ignores them", count(links, "link"), kmPerMS)
	}
}

func (d *draft) setLength(i int, km float64) {
	link, stated := &d.Links[i], &d.stated[i]
	link.Delay, stated.hasDelay, d.measured = km/kmPerMS, true, true
	if !stated.hasCost {
		link.Cost = newLink(link.Delay, link.Weight).Cost
	}
}

// delayByDistance prefers a link's own length to its ends' coordinates: a cable
// need not run straight, and TopoHub calls even a plane's coordinates lon and lat.
func (d *draft) delayByDistance() error {
	var between func(a, b Node) float64
	var taken string
	byLength, byEnds := 0, 0
	for i := range d.Links {
		link, stated := &d.Links[i], &d.stated[i]
		a, b := d.Nodes[link.A], d.Nodes[link.B]
		var km float64
		var err error
		switch {
		case stated.length != "":
			byLength++
			km, err = stated.km()
		case a.Placed && b.Placed:
			if byEnds++; between == nil {
				if between, taken, err = d.metric(); err != nil {
					return err
				}
			}
			if km = between(a, b); km > maxDelay*kmPerMS {
				err = errorAt(stated.line, "%q and %q are %.3g km apart, past the limit of an hour's delay", a.ID, b.ID, km)
			}
		default:
			continue
		}
		if err != nil {
			return err
		}
		d.setLength(i, km)
	}
	if byLength+byEnds == 0 {
		return errors.New("no link has a length (dist), or coordinates at both ends (longitude and latitude, x and y, or pos)")
	}
	if byLength > 0 {
		d.Notef("delays of %s: from the file's lengths, taken as km, at %d km a ms", count(byLength, "link"), kmPerMS)
	}
	if byEnds > 0 {
		d.Notef("delays of %s: from coordinates, taken as %s, at %d km a ms", count(byEnds, "link"), taken, kmPerMS)
	}
	if rest := len(d.Links) - byLength - byEnds; rest > 0 {
		d.Notef("left the delay of %s, for want of coordinates at an end", count(rest, "link"))
	}
	return nil
}

// metric returns the km between two nodes, and says how it takes their coordinates.
func (d *draft) metric() (between func(a, b Node) float64, taken string, err error) {
	off := slices.IndexFunc(d.Nodes, func(n Node) bool { return n.Placed && (n.X < -180 || n.X > 360 || math.Abs(n.Y) > 90) })
	switch {
	case d.surface == plane:
		return straight, "km on a plane", nil
	case off < 0:
		return greatCircle, "longitude and latitude", nil
	case d.surface == globe:
		n := d.Nodes[off]
		return nil, "", errorAt(d.nodeLines[off], "longitude %g and latitude %g of node %q are not on the globe; are they swapped?", n.X, n.Y, n.ID)
	}
	return straight, fmt.Sprintf("km on a plane (those of %q cannot be degrees)", d.Nodes[off].ID), nil
}

func straight(a, b Node) float64 { return math.Hypot(a.X-b.X, a.Y-b.Y) }

// greatCircle is the haversine formula.
func greatCircle(a, b Node) float64 {
	const degree = math.Pi / 180
	north, east := math.Sin((b.Y-a.Y)*degree/2), math.Sin((b.X-a.X)*degree/2)
	h := north*north + math.Cos(a.Y*degree)*math.Cos(b.Y*degree)*east*east
	return 2 * earthRadius * math.Asin(math.Sqrt(min(h, 1)))
}
