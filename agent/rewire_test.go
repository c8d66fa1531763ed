package agent

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/utilcache/utilcache/internal/testenv"
	"github.com/utilcache/utilcache/loader"
	"github.com/utilcache/utilcache/ndn"
)

func wantRoutes(t *testing.T, status func() (Status, error), want string) {
	t.Helper()
	s, err := status()
	must(t, err)
	table, err := s.RouteTable()
	if got := fmt.Sprint(table); got != want || err != nil {
		t.Errorf("the routes are %s (%v), want %s", got, err, want)
	}
}

// nacked asks for a name that has no route.
func (l *line) nacked(uri string) {
	l.Helper()
	l.nonce++
	interest := (&ndn.Interest{Name: ndn.MustParseName(uri), Nonce: ndn.Some(l.nonce)}).Append(nil)
	_, err := l.asks.Write(interest)
	must(l, err)
	l.receive(l.asks, interest)
}

func TestOnlyTheChangedPrefixesAreWritten(t *testing.T) {
	routes := func(text string) (routes []Route) {
		for word := range strings.FieldsSeq(text) {
			routes = append(routes, Route{Prefix: word[:1], Face: word[1:]})
		}
		return routes
	}
	for now, want := range map[string]string{
		"a1 b1 b2 c1 d1":    "",
		"a1 b1 b2 c1 d1 e1": "e",
		"a1 b1 b3 c1 d1":    "b",
		"b1 b2 d1":          "ac",
		"a1 b2 b1 c1 d1":    "b",
		"":                  "abcd",
	} {
		if got := strings.Join(slices.Sorted(maps.Keys(changedPrefixes(routes("a1 b1 b2 c1 d1"), routes(now)))), ""); got != want {
			t.Errorf("%s: got %q, want %q", now, got, want)
		}
	}
}

func TestReloadLoadsOnlyWhenItMust(t *testing.T) {
	t.Parallel()
	l, dir := newLine(t), testenv.BPFFS(t)
	a, reloads := l.start(dir), 0
	reload := func(loads bool) {
		t.Helper()
		before := a.Node()
		if must(t, a.Reload(l.config)); (a.Node() != before) != loads {
			t.Errorf("want a load to be %v", loads)
		}
		reloads++
		if s, err := ReadStatus(dir); err != nil || s.Reloads != reloads {
			t.Errorf("%d reloads are counted (%v), want %d", s.Reloads, err, reloads)
		}
	}
	l.config.Faces[1].Cost = new(uint32(7))
	l.config.Routes = []Route{{Prefix: "/%61", Face: "wan", Cost: 2}, {Prefix: "/b", Face: "wan", Strategy: Multicast}, {Prefix: "/b", Face: "app", Strategy: Multicast}}
	reload(false)
	wantRoutes(t, func() (Status, error) { return ReadStatus(dir) }, "[{/a wan 2 best-route active } {/b wan 0 multicast active } {/b app 0 multicast active }]")
	l.miss("/a/1", 0)
	l.nacked("/c")
	l.await(a, "the new cost", func(s Status) bool { return s.Total.CostPaid == 7 })

	l.config.Faces = append(l.config.Faces, Face{Name: "port", Interface: "up", Remote: l.config.Faces[1].Remote, Local: "udp://:7000"})
	reload(true)
	l.hit("/a/1")
}

func TestFollowedFacesAndRoutesComeAndGo(t *testing.T) {
	t.Parallel()
	l := newLine(t)
	wan := l.config.Faces[1]
	l.config.Faces[1], l.config.Routes = Face{Name: "lan", Interface: "up"}, []Route{{Prefix: "/lan", Face: "lan"}}
	a := l.start("")
	follow := func(faces []Face, routes ...Route) error {
		return a.paused(func() error { return a.setFollowed(faces, routes) })
	}
	app := Face{Name: "again", Interface: "down", Remote: l.config.Faces[0].Remote, Local: "udp4://192.0.2.1"}
	routes := []Route{{Prefix: "/a", Face: "wan"}, {Prefix: "/a/own", note: "local"}, {Prefix: "/b", Face: "again"}}
	const listed = "[{/a wan 0 best-route active } {/a/own  0 best-route host local} {/b app 0 best-route active } {/lan lan 0 best-route active }]"
	must(t, follow([]Face{wan, app}, routes...))
	l.await(a, "the next hop", func(s Status) bool { return s.Faces[2].Up })
	wantRoutes(t, a.Status, listed)
	l.miss("/a/1", 0)
	l.nacked("/a/own/1")

	otherPort := wan
	otherPort.Local = "udp4://:7000"
	if err := follow([]Face{otherPort}, routes[0]); !errors.Is(err, loader.ErrNeedsLoad) {
		t.Errorf("a face on another port: %v", err)
	}
	wantRoutes(t, a.Status, listed)
	l.miss("/a/2", 0)

	must(t, follow(nil))
	l.nacked("/a/3")
	l.await(a, "the configured faces alone", func(s Status) bool { return len(s.Faces) == 2 && s.Routes == 1 })
}

func TestARouteChangesDuringAScrape(t *testing.T) {
	t.Parallel()
	a := newLine(t).start("")
	scraped, edited := make(chan error), make(chan error)
	a.usage.mu.Lock() // which holds the scrape up where it scans
	go func() {
		_, err := a.statusWithUsage()
		scraped <- err
	}()
	time.Sleep(200 * time.Millisecond)
	go func() {
		edited <- a.Edit(func(c *Config) error {
			c.Routes[0].Cost++
			return nil
		})
	}()
	stuck := time.AfterFunc(10*time.Second, a.usage.mu.Unlock)
	err := <-edited
	if stuck.Stop() {
		a.usage.mu.Unlock()
	} else {
		t.Error("the change waited for the scrape")
	}
	must(t, errors.Join(err, <-scraped))
}
