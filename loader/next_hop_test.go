package loader

import (
	"fmt"
	"slices"
	"testing"

	"github.com/utilcache/utilcache/ndn"
)

func hint(names ...string) []byte {
	value := []byte{}
	for _, name := range names {
		value = append(value, element(7, ndn.MustParseName(name))...)
	}
	return value
}

func withHint(value []byte) func(*ndn.Interest) {
	return func(i *ndn.Interest) { i.ForwardingHint = value }
}

func TestTheFirstRoutableNameOfAHintIsFollowed(t *testing.T) {
	t.Parallel()
	delegation := func(preference byte, name string) []byte {
		return element(31, element(30, []byte{preference}), hint(name))
	}
	const refused = -1
	cases := []struct {
		hint []byte
		face int
	}{
		{hint("/far"), far},
		{hint("/far/deep/er"), far},
		{hint("/none", "/far", "/six"), far},
		{hint("/none", "/six", "/far"), six},
		{slices.Concat(delegation(1, "/none"), delegation(2, "/far"), delegation(3, "/six")), far},
		{hint("/none", "/farther"), refused},
		{hint(), six},
	}
	eachHook(t, func(t *testing.T, _ string, xmit func(*Config)) {
		r := newTestNode(t, xmit, noForwarder, func(c *Config) { c.Routes = c.Routes[1:] })
		for i, c := range cases {
			name := fmt.Sprint("/six/", i)
			ask, answer := interest(name, withHint(c.hint)), data(name, 9)
			if c.face == refused {
				r.sent(r.expect(lan, ask, ReasonNoRoute), lan, nack("", ndn.NackNoRoute, ask))
				continue
			}
			r.sent(r.expect(lan, ask, ReasonForwarded), c.face, ask)
			r.expect(far+six-c.face, answer, ReasonUnsolicited)
			r.sent(r.expect(c.face, answer, ReasonDelivered), lan, stamped("", r.faces[c.face].Cost, answer))
			r.sent(r.expect(app, interest(name, withHint(c.hint)), ReasonHit), app, stamped("", 0, answer))
		}
	})
}

func severalHops(c *Config) {
	prefix := ndn.MustParseName("/many")
	c.Routes = append(c.Routes, Route{Prefix: prefix, Face: far}, Route{Prefix: prefix, Face: six}, Route{Prefix: prefix, Face: lan2})
}

func TestTheFirstNextHopThatIsUpAndNotBackIsTaken(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		down     []int
		from, to int
	}{{nil, lan, far}, {nil, far, six}, {nil, six, far}, {[]int{far}, lan, six}, {[]int{far}, six, lan2}, {[]int{far, six}, lan, lan2}} {
		r := newTestNode(t, noForwarder, severalHops, func(config *Config) {
			for _, face := range c.down {
				config.Faces[face].Down = true
			}
		})
		ask, answer := interest("/many/a-name-that-needs-no-padding"), data("/many/a-name-that-needs-no-padding", 9)
		r.sent(r.expect(c.from, ask, ReasonForwarded), c.to, ask)
		r.sent(r.expect(c.to, answer, ReasonDelivered), c.from, stamped("", r.faces[c.to].Cost, answer))
		if len(c.down) == 2 {
			ask = interest("/many/b")
			r.sent(r.expect(lan2, ask, ReasonFaceDown), lan2, nack("", ndn.NackNoRoute, ask))
		}
	}
}
