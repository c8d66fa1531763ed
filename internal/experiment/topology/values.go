package topology

import (
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode"
)

// number parses a finite decimal. A comma could be a decimal or a thousands mark.
func number(line int, what, text string) (float64, error) {
	value, err := strconv.ParseFloat(strings.TrimSpace(text), 64)
	if strings.Contains(text, ",") {
		return 0, errorAt(line, "%s %q is ambiguous; write numbers with a decimal point and no commas", what, text)
	}
	if err != nil || math.IsNaN(value) || math.IsInf(value, 0) {
		return 0, errorAt(line, "%s %q is not a number", what, text)
	}
	return value, nil
}

// amount parses a number from 0 to limit.
func amount(line int, what, text string, limit float64) (float64, error) {
	value, err := number(line, what, text)
	switch {
	case err != nil:
		return 0, err
	case value < 0:
		return 0, errorAt(line, "%s %s is negative", what, text)
	case value > limit:
		return 0, errorAt(line, "%s %s is past the limit of %.0f", what, text, limit)
	}
	return value, nil
}

func whole(line int, what, text string, limit float64) (float64, error) {
	value, err := amount(line, what, text, limit)
	if err == nil && value != math.Trunc(value) {
		return 0, errorAt(line, "%s %s is not a whole number", what, text)
	}
	return value, err
}

const maxDelay = 3_600_000 // ms

// units has a million for the usual one of each attribute: ms and km.
var units = map[string]map[string]float64{
	"delay": {
		"s": 1e9, "sec": 1e9, "seconds": 1e9, "ms": 1e6, "msec": 1e6, "milliseconds": 1e6,
		"us": 1e3, "\u00b5s": 1e3, "\u03bcs": 1e3, "usec": 1e3, "microseconds": 1e3, "ns": 1, "nanoseconds": 1,
	},
	"dist": {"km": 1e6, "kilometres": 1e6, "kilometers": 1e6, "m": 1e3, "metres": 1e3, "meters": 1e3, "mi": 1609344, "miles": 1609344},
}

func cutUnit(text string) (digits, unit string) {
	digits = strings.TrimRightFunc(text, unicode.IsLetter)
	return strings.TrimSpace(digits), strings.ToLower(text[len(digits):])
}

// measure parses an amount into the usual unit, which is also that of a bare number.
func measure(line int, what, text string, units map[string]float64, limit float64) (float64, error) {
	digits, unit := cutUnit(strings.TrimSpace(text))
	if scale := units[unit]; scale > 0 {
		value, err := amount(line, what, digits, limit*1e6/scale)
		return value * scale / 1e6, err
	}
	return amount(line, what, strings.ToLower(text), limit)
}

func parseDelay(line int, text string) (float64, error) {
	return measure(line, "delay", text, units["delay"], maxDelay)
}

func (l statedLink) km() (float64, error) {
	return measure(l.line, "length", l.length, units["dist"], maxDelay*kmPerMS)
}

// parseLink makes a link of what a file says; "" is a value that it leaves out.
func (d *draft) parseLink(line int, delay, weight, cost string) (link statedLink, err error) {
	link = statedLink{Link: Link{Delay: innerDelay, Weight: 1}, line: line, hasDelay: delay != "", hasCost: cost != ""}
	d.measured = d.measured || delay != "" || cost != ""
	if delay != "" {
		if link.Delay, err = parseDelay(line, delay); err != nil {
			return link, err
		}
	}
	if weight != "" {
		if link.Weight, err = amount(line, "weight", weight, math.MaxUint32); err != nil {
			return link, err
		} else if link.Weight == 0 { // with which shortest paths could run in circles
			return link, errorAt(line, "weight must be above 0")
		}
	}
	link.Link = newLink(link.Delay, link.Weight)
	if cost != "" {
		var value float64
		value, err = whole(line, "cost", cost, math.MaxUint32)
		link.Cost = uint32(value)
	}
	return link, err
}

// place sets a node's position if the file gives both coordinates.
func (n *Node) place(line int, x, y string) (err error) {
	if x == "" || y == "" {
		return nil
	}
	if n.X, err = number(line, "coordinate", x); err != nil {
		return err
	}
	n.Y, err = number(line, "coordinate", y)
	n.Placed = true
	return err
}

// parseNode adds a node from its id, label, role, cache, x and y.
func (d *draft) parseNode(line int, values map[string]string) error {
	node := Node{ID: values["id"], Label: values["label"]}
	d.roles = d.roles || values["role"] != ""
	if role := values["role"]; role != "" && !d.options.everywhere() {
		if node.Role = Role(slices.Index(roleNames, strings.ToLower(role))); node.Role < 0 {
			return errorAt(line, "unknown role %q; known: %s; --roles everywhere ignores a file's roles", role, strings.Join(roleNames, ", "))
		}
	}
	if cache := values["cache"]; cache != "" {
		slots, err := whole(line, "cache", cache, MaxCache)
		if err != nil {
			return err
		}
		if slots > 0 && node.Role != Router {
			return errorAt(line, "%s %q has a cache, but only routers cache; link it to a router that has one", node.Role, node.ID)
		}
		node.Cache = int(slots)
		d.sizes = d.sizes || node.Role == Router
	}
	if err := node.place(line, values["x"], values["y"]); err != nil {
		return err
	}
	return d.addNode(line, node)
}

// routeByDelay sets the weight to the delay, but above 0.
func (l *Link) routeByDelay() { l.Weight = max(l.Delay, 1e-6) }
