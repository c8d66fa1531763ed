package agent

import (
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/utilcache/utilcache/internal/testenv"
)

func TestEveryDefaultCanBeWritten(t *testing.T) {
	const common = `
name: utilcache
metrics: off
forwarder: auto
estimator: {alpha: 0.25, entries: 32768, max_age: 30s}
datapath: {pending: 32768, ulc_type: 940, pacing: on, seed: random}
cache: {policy: utility, capacity: 4096, max_data: 8800, exclude: [], contents: []}
faces:
- {name: a, interface: e, remote: "ether://[01:00:5e:00:17:aa]", cost: 1, max_ulc: 1000000, vlan: none}
- {name: b, interface: e, remote: "udp4://192.0.2.9:6363", local: "udp4://:6363", vlan: 0}
`
	for _, rest := range []string{
		"routes: [{prefix: /, face: a, cost: 0}, {prefix: /, face: b, cost: 00}]\nlisten: [{interface: e, allow: [], idle: 10m, max_faces: 1024}]",
		"front: {interfaces: [], ports: [6363], local_cost: 1, cost: rtt, max_ulc: 1000000}",
	} {
		c, err := parseConfig("node.yaml", []byte(common+rest))
		must(t, err)
		if c.Metrics != "" || c.Datapath.Seed != 0 || c.Faces[0].VLAN != 0 {
			t.Errorf("got %+v", c)
		}
	}
}

func TestFaultyKeyStartsANodeButFailsTheCheck(t *testing.T) {
	l := newLine(t)
	file, err := os.Create(filepath.Join(t.TempDir(), "log"))
	must(t, err)
	defer file.Close()
	l.logger = slog.New(slog.NewTextHandler(file, nil))
	parse := func(face, rest string) Config {
		t.Helper()
		c, err := parseConfig("node.yaml", fmt.Appendf(nil, "forwarder: no\nfaces:\n- {name: a, interface: down, %s}\n%s", face, rest))
		must(t, err)
		return c
	}
	const sound = "remote: udp4://192.0.2.2"
	for _, face := range []string{sound, fmt.Sprintf("remote: 'ether://[%s]'", l.up.MAC)} {
		l.config = parse(face, "listen: [{interface: up, allow: [198.51.100.0/24, 'fe80::1%up']}]")
		must(t, l.ns.Do(l.config.Check))
	}
	faults := []struct{ face, rest, key string }{
		{sound, "routes: [{prefix: /, face: a, cost: rtt}]", "4: routes[0].cost"},
		{sound, "front: {cost: rtt}", "4: front.cost"},
		{sound, "cache: {policy: static, contents: [/b, /a/1], exclude: [/a]}", "4: cache.contents[1]"},
		{sound, "listen: [{interface: up, allow: [198.51.100.2/24]}]", "4: listen[0].allow[0]"},
		{sound, "listen: [{interface: up, allow: ['::ffff:198.51.100.0/120']}]", "4: listen[0].allow[0]"},
		{sound, "listen: [{interface: up, allow: ['fe80::1%down']}]", "4: listen[0].allow[0]"},
		{sound + ", local: udp4://192.0.2.7", "- {name: b, interface: down, remote: udp4://192.0.2.7}", "4: faces[1].remote"},
		{"remote: udp4://192.0.2.7, local: udp4://192.0.2.7", "", "3: faces[0].remote"},
		{fmt.Sprintf("remote: 'ether://[%s]'", l.down.MAC), "", "3: faces[0].remote"},
		{"remote: udp4://192.0.2.255", "", "3: faces[0].remote"},
		{"remote: udp4://198.51.100.1:7", "", "3: faces[0].remote"},
		{"remote: udp4://192.0.2.1", "", "3: faces[0].remote"},
	}
	l.config = parse(faults[0].face, faults[0].rest)
	a := l.start(testenv.BPFFS(t))
	for i, tc := range faults {
		c, want := parse(tc.face, tc.rest), "node.yaml:"+tc.key+": "
		if err := l.ns.Do(c.Check); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v: the check says %v", tc, err)
		}
		if i > 0 {
			must(t, file.Truncate(0))
			must(t, a.Reload(c))
		}
		if log, err := os.ReadFile(file.Name()); err != nil || !strings.Contains(string(log), want) {
			t.Errorf("%+v: the log says %s, %v", tc, log, err)
		}
	}

	// The last fault stays, and stops no command but one that adds another.
	add := func(remote string) error {
		return a.Edit(func(c *Config) error {
			c.Faces = append(c.Faces, Face{Name: remote, Interface: "up", Remote: "udp4://" + remote})
			return nil
		})
	}
	must(t, add("198.51.100.2"))
	before := a.asked.Faces
	if err := add("198.51.100.1"); err == nil || !strings.Contains(err.Error(), "own address") || !reflect.DeepEqual(a.asked.Faces, before) {
		t.Errorf("a face to the host itself: %v", err)
	}
}
