package loader

import (
	"errors"
	"fmt"
	"net/netip"
	"reflect"
	"slices"
	"testing"

	"github.com/utilcache/utilcache/internal/node/datapath"
	"github.com/utilcache/utilcache/ndn"
)

func (r *testNode) changeRoutes(routes []Route, withdrawn ...[]byte) {
	r.t.Helper()
	if err := r.ChangeRoutes(routes, withdrawn); err != nil {
		r.t.Fatal(err)
	}
}

func (r *testNode) replaceFaces(faces []Face) {
	r.t.Helper()
	if err := r.ReplaceFaces(faces, nil); err != nil {
		r.t.Fatal(err)
	}
	r.faces = faces
}

func TestRoutesAreChangedAndReadBack(t *testing.T) {
	t.Parallel()
	r := newTestNode(t)
	routes := []Route{
		{Face: far, Cost: 3}, {Face: wan, Cost: 1 << 31},
		{Prefix: ndn.MustParseName("/own"), Face: NoFace, Note: "a local application"},
		{Prefix: ndn.MustParseName("/six"), Face: six, Multicast: true},
	}
	r.changeRoutes(routes, ndn.MustParseName("/far"), ndn.MustParseName("/six"), ndn.MustParseName("/never"))
	ask := interest("/a")
	r.sent(r.expect(lan, ask, ReasonForwarded), far, ask)
	r.expect(lan, interest("/own/a"), ReasonNoRoute)
	got, err := r.Routes()
	slices.SortStableFunc(got, func(a, b Route) int { return slices.Compare(a.Prefix, b.Prefix) })
	if fmt.Sprint(got) != fmt.Sprint(routes) || err != nil {
		t.Errorf("got %v, %v; want %v", got, err, routes)
	}
}

func TestNoChangeHidesALongerPrefix(t *testing.T) {
	t.Parallel()
	r := newTestNode(t, func(c *Config) { c.Routes = c.Routes[1:] })
	var routes []Route
	var prefixes [][]byte
	for i := range 200 {
		short, long := ndn.MustParseName(fmt.Sprintf("/%d", i)), ndn.MustParseName(fmt.Sprintf("/%d/own", i))
		routes, prefixes = append(routes, Route{Prefix: short, Face: wan}, Route{Prefix: long, Face: NoFace}), append(prefixes, long, short)
	}
	done := make(chan error)
	go func() {
		var err error
		for range 100 {
			err = errors.Join(err, r.ChangeRoutes(routes, nil), r.ChangeRoutes(nil, prefixes))
		}
		done <- err
	}()
	for i, hidden := 0, 0; ; i += 2 {
		var e datapath.FibEntry
		if r.maps[datapath.MapFib].Lookup(prefixKey(string(prefixes[i%len(prefixes)])), &e) == nil && e.Route.Hops[0] != 0 {
			hidden++
		}
		select {
		case err := <-done:
			if hidden > 0 || err != nil {
				t.Errorf("%d of %d lookups took the shorter prefix (%v)", hidden, i/2, err)
			}
			return
		default:
		}
	}
}

func TestAReplacedFaceWorksUntilItsRoutesHaveMoved(t *testing.T) {
	t.Parallel()
	r := newTestNode(t)
	old := r.faces[far]
	r.expect(lan, interest("/far/a"), ReasonForwarded)
	r.expect(lan2, interest("/b"), ReasonForwarded)
	fromOld := r.from(far, data("/far/a", 1))

	// Every face after it moves up, and a new one comes last.
	r.replaceFaces(append(slices.Delete(slices.Clone(r.faces), far, far+1), nthPeer(0)))
	const movedLan2, added = lan2 - 1, six
	r.sent(r.inject(fromOld), lan, stamped("", old.Cost, data("/far/a", 1)))
	r.changeRoutes([]Route{{Prefix: ndn.MustParseName("/far"), Face: added}})
	if got := r.inject(fromOld); got.Reason != ReasonNoFace {
		t.Errorf("the removed face's packet was %v", got.Reason)
	}
	ask := interest("/far/c")
	r.sent(r.expect(lan, ask, ReasonForwarded), added, ask)
	r.sent(r.expect(wan, data("/b", 1), ReasonDelivered), movedLan2, stamped("", 100, data("/b", 1)))
	if c := r.counters(); c.Faces[movedLan2].Total(ReasonForwarded) != 1 || c.Faces[added].InterestsSent != 1 || len(c.Faces[added].Packets) != 0 {
		t.Errorf("the moved face counts %+v, and the new one %+v", c.Faces[movedLan2], c.Faces[added])
	}
}

func TestAPeerThatGetsAConfiguredFaceIsStillAnswered(t *testing.T) {
	t.Parallel()
	r := newTestNode(t, listening(Listen{}))
	peer := r.addPeer(0)
	r.expect(peer, interest("/a"), ReasonForwarded)
	r.replaceFaces(r.faces)
	r.changeRoutes(nil)
	r.sent(r.expect(wan, data("/a", 1), ReasonDelivered), peer, stamped("", 100, data("/a", 1)))
	if got := r.expect(peer, interest("/a"), ReasonHit); got.Face != peer {
		t.Errorf("it now asks by face %d", got.Face)
	}
}

func TestFacesThatNeedALoadChangeNothing(t *testing.T) {
	t.Parallel()
	r := newTestNode(t)
	before := slices.Clone(r.faces)
	otherPort, timed, open, many := nthPeer(0), nthPeer(0), Face{Ifindex: 1, MTU: 1500, LocalMAC: before[0].LocalMAC, Open: true}, []Face{}
	otherPort.Local, timed.RTT = netip.AddrPortFrom(otherPort.Local.Addr(), 7000), true
	for i := range r.FaceRoom() + 1 - len(before) {
		many = append(many, nthPeer(i))
	}
	for i, more := range [][]Face{{otherPort}, {timed}, {open}, many} {
		if err := r.ReplaceFaces(slices.Concat(before, more), nil); !errors.Is(err, ErrNeedsLoad) || !reflect.DeepEqual(r.Node.faces, before) {
			t.Errorf("case %d: got %v, and %d faces", i, err, len(r.Node.faces))
		}
	}
	r.replaceFaces(slices.Concat(before, many[1:]))
	r.expect(len(r.faces)-1, interest("/a"), ReasonForwarded)
}
