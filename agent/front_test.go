package agent

import (
	"net"
	"net/netip"
	"reflect"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/utilcache/utilcache/loader"
	"github.com/utilcache/utilcache/ndn"
)

const frontYAML = `forwarder: yes
front: {interfaces: [eth0, eth1, eth0], ports: [6364], local_cost: 0, cost: rtt, max_ulc: 70}
cache: {exclude: [/private]}
faces:
  - {name: near, interface: eth1, remote: "udp6://[fe80::2%25eth1]", local: "udp6://:7", cost: rtt, max_ulc: 50}
  - {name: tagged, interface: eth2, vlan: 5, mtu: 1280}
  - {name: untagged, interface: eth2}
`

func TestFrontConfigCompiles(t *testing.T) {
	open := func(name string) loader.Face {
		return loader.Face{Name: name, Open: true, RTT: true, Cost: 1, MaxULC: 70}
	}
	want := loader.Config{
		Capacity: 16384, Forwarder: loader.ForwarderPresent, Ports: []uint16{6364}, Exclude: [][]byte{ndn.MustParseName("/private")},
		Faces: []loader.Face{
			{Name: "near", Local: netip.MustParseAddrPort("[::]:7"), Remote: netip.MustParseAddrPort("[fe80::2]:6363"), Cost: 1, RTT: true, MaxULC: 50},
			{Name: "tagged", Cost: 1, VLAN: 5, MTU: 1280}, {Name: "untagged", Cost: 1},
			open("any@eth0"), open("any@eth1"), open("any@eth2"),
		},
	}.WithDefaults()
	text := []byte(frontYAML)
	for range 2 { // as written, and as marshalled
		c, err := parseConfig("node.yaml", text)
		must(t, err)
		if got, err := c.Compile(); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s\ngot  %+v, %v\nwant %+v", text, got, err, want)
		}
		text, err = yaml.Marshal(c)
		must(t, err)
	}
}

func TestWhatMakesAFrontCache(t *testing.T) {
	const route = "\nroutes: [{prefix: /, face: a}]"
	for text, want := range map[string]bool{
		"": true, route: false, "forwarder: no": false, "forwarder: yes" + route: true, "front: {cost: 5}" + route: true,
	} {
		c, err := parseConfig("node.yaml", []byte("faces: [{name: a, interface: eth0}]\n"+text))
		must(t, err)
		got, err := c.Compile()
		must(t, err)
		if got.IsFront() != want || got.Faces[len(got.Faces)-1].Open != want {
			t.Errorf("%q: got %+v", text, got)
		}
	}
}

func TestFollowConfig(t *testing.T) {
	const faces = "faces: [{name: a, interface: eth0}]\n"
	for follow, want := range map[string]string{"nfd.sock": "/etc/ndn/nfd.sock", "unix:///run/nfd.sock": "/run/nfd.sock"} {
		c, err := parseConfig("/etc/ndn/node.yaml", []byte(faces+"follow: "+follow))
		must(t, err)
		if tables, err := c.Compile(); err != nil || !tables.Follow || !tables.Faces[1].Open || c.FollowSocket() != want {
			t.Errorf("%s: %s, %+v, %v", follow, c.FollowSocket(), tables, err)
		}
	}
	for text, want := range map[string]string{
		"follow: /s\nroutes: [{prefix: /, face: a}]": "3: routes[0].prefix: a node that follows its forwarder has no routes",
		"follow: /s\nforwarder: no":                  "2: follow: there is no forwarder to follow",
		"follow: /s\nlisten: [{interface: eth0}]":    "3: listen",
		"follow: true":                         "2: follow: \"true\" is not the path",
		"follow: /" + strings.Repeat("s", 107): "108 bytes",
	} {
		if _, err := parseConfig("node.yaml", []byte(faces+text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v, want %q", text, err, want)
		}
	}
}

func TestFrontConfigMistakes(t *testing.T) {
	for _, tc := range [][3]string{
		{"yes", "maybe", `1: forwarder: "maybe" is unknown`},
		{"yes", "no", "2: front: a front cache needs a forwarder"},
		{"[eth0,", `["",`, "2: front.interfaces[0]: is empty"},
		{"6364", "0", "2: front.ports[0]: cannot be 0"},
		{"6364", "70000", "2: front.ports[0]"},
		{"cost: rtt", "cost: fast", "or rtt"},
		{"local_cost: 0", "local_cost: rtt", "2: front.local_cost"},
		{"/private", "/%zz", "3: cache.exclude[0]"},
		{"25eth1", "eth0", "5: faces[0].remote: the zone %eth0"},
		{"[fe80::2%25eth1]", "fe80::2", "unicast IPv6 address"},
		{"fe80::2%25eth1", "ff02::1", "unicast IPv6 address"},
		{"fe80::2%25eth1", "::ffff:192.0.2.1", "unicast IPv6 address"},
		{"udp6://[", "udp4://[", "unicast IPv4 address"},
		{"udp6://:7", "udp4://:7", "5: faces[0].local"},
		{"vlan: 5", "vlan: 4095", "6: faces[1].vlan"},
		{"vlan: 5, ", "", "same interface and ends"},
		{"1280", "20", "6: faces[1].mtu"},
		{"untagged", "any@eth2", "7: faces[2].name"},
	} {
		if _, err := parseConfig("node.yaml", []byte(strings.Replace(frontYAML, tc[0], tc[1], 1))); err == nil || !strings.Contains(err.Error(), tc[2]) {
			t.Errorf("%q: got %v, want %q", tc[1], err, tc[2])
		}
	}
}

func TestFrontCacheCountsItsMisses(t *testing.T) {
	l := newLine(t)
	l.config = Config{Front: Front{Interfaces: []string{"down"}, LocalCost: new(uint32(40))}}
	var forwarder *net.UDPConn
	must(t, l.ns.Do(func() (err error) {
		forwarder, err = net.DialUDP("udp4", &net.UDPAddr{Port: ndn.UDPPort}, l.asks.LocalAddr().(*net.UDPAddr))
		return err
	}))
	defer forwarder.Close()
	l.answers = forwarder
	a := l.start("")
	l.miss("/a", 0)
	l.hit("/a")
	l.hit("/a")
	l.await(a, "two hits against one miss", func(s Status) bool {
		f := s.Faces[0]
		return s.Front && f.Name == "any@down" && f.RTT && f.Hits == 2 && f.Misses == 1 && f.PassedUp == 1 && f.Admitted == 1 && f.CostSaved == 80
	})
}
