package agent

import (
	"bytes"
	"fmt"
	"net"
	"net/netip"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"go.yaml.in/yaml/v3"
	"golang.org/x/text/encoding/unicode"

	"github.com/utilcache/utilcache/internal/node/attach"
	"github.com/utilcache/utilcache/loader"
	"github.com/utilcache/utilcache/ndn"
)

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func parseConfig(file string, text []byte) (Config, error) {
	return readConfig(file, bytes.NewReader(text))
}

const fullYAML = `name: Zürich
cache: {policy: lce-lrumap, capacity: 0, max_data: 1400}
estimator: {alpha: 0.5, entries: 1000, max_age: 90s}
datapath: {pending: 2048, ulc_type: 944, xdp: generic, tc: clsact, seed: 7}
faces:
  - {name: lan, interface: &port eth1, remote: "ether://[02:00:00:00:00:01]", cost: 0}
  - {name: all, interface: *port, xdp_reach: none}
  - name: wan
    interface: eth0
    remote: udp4://198.51.100.7
    local: udp4://:6364
    cost: 0100
routes:
  - {prefix: /video, face: wan}
metrics: 127.0.0.1:9363
`

var fullConfig = Config{
	Name:      "Zürich",
	Cache:     Cache{Policy: "lce-lrumap", Capacity: new(0), MaxData: 1400},
	Estimator: Estimator{Alpha: 0.5, Entries: 1000, MaxAge: 90 * time.Second},
	Datapath:  Datapath{Pending: 2048, ULCType: 944, XDP: attach.Generic, TC: attach.Clsact, Seed: 7},
	Faces: []Face{
		{Name: "lan", Interface: "eth1", Remote: "ether://[02:00:00:00:00:01]", Cost: new(uint32(0))},
		{Name: "all", Interface: "eth1", XDPXmit: "none"},
		{Name: "wan", Interface: "eth0", Remote: "udp4://198.51.100.7", Local: "udp4://:6364", Cost: new(uint32(100))},
	},
	Routes:  []Route{{Prefix: "/video", Face: "wan"}},
	Metrics: "127.0.0.1:9363",
}

func TestConfigHoweverSaved(t *testing.T) {
	utf16 := func(order unicode.Endianness, bom unicode.BOMPolicy) string {
		text, err := unicode.UTF16(order, bom).NewEncoder().String(strings.ReplaceAll(fullYAML, "\n", "\r\n"))
		must(t, err)
		return text
	}
	marshalled, err := yaml.Marshal(fullConfig)
	must(t, err)
	for name, text := range map[string]string{
		"plain":            fullYAML,
		"marshalled":       string(marshalled),
		"document markers": "---\n" + fullYAML + "---\n",
		"no-break spaces":  strings.ReplaceAll(fullYAML, " ", "\u00a0"),
		"BOM and CRLF":     "\ufeff" + strings.ReplaceAll(fullYAML, "\n", "\r\n"),
		"UTF-16LE":         utf16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE":         utf16(unicode.BigEndian, unicode.UseBOM),
		"capitals":         strings.NewReplacer("cache:", "Cache:", "alpha", "ALPHA").Replace(fullYAML),
	} {
		got, err := parseConfig("node.yaml", []byte(text))
		if got.source = (source{}); err != nil || !reflect.DeepEqual(got, fullConfig) {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
}

func TestConfigCompiles(t *testing.T) {
	got, err := fullConfig.Compile()
	must(t, err)
	want := loader.Config{
		Policy: "lce-lrumap", MaxData: 1400, Pending: 2048, Costs: 1000, ULCType: 944, Seed: 7, LocalCost: 1, MaxPeers: 16384,
		Faces: []loader.Face{
			{Name: "lan", RemoteMAC: net.HardwareAddr{2, 0, 0, 0, 0, 1}},
			{Name: "all", Cost: 1},
			{Name: "wan", Local: netip.MustParseAddrPort("0.0.0.0:6364"), Remote: netip.MustParseAddrPort("198.51.100.7:6363"), Cost: 100},
		},
		Routes: []loader.Route{{Prefix: ndn.MustParseName("/video"), Face: 2}},
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
}

func TestConfigMistakes(t *testing.T) {
	for _, tc := range []struct {
		old, wrong string
		line       int
		says       string
	}{
		{"capacity", "capcity", 2, `unknown key "capcity"; use one of: policy, capacity, size, optimize, max_data`},
		{"lce-lrumap", "fifo", 2, "u-lrumap"},
		{"capacity: 0", "capacity: -1", 2, "cache.capacity"},
		{"capacity: 0", "size: 0", 2, "cannot be 0"},
		{"capacity: 0", "size: 4096", 2, "from 64KiB"},
		{"capacity: 0", `size: "1,5GB"`, 2, "not a size"},
		{"capacity: 0", "size: 1GB, capacity: 0", 2, "keep one"},
		{"capacity: 0", "capacity: 1.5", 2, "whole number"},
		{"capacity: 0", "capacity: 0x10", 2, "whole number"},
		{"seed: 7", "seed: \x1b[1m7", 4, "control characters"},
		{"1400", "9000", 2, "cache.max_data"},
		{"0.5", "0", 3, "cannot be 0"},
		{"0.5", "1.5", 3, "at most 1"},
		{"0.5", "NaN", 3, "at most 1"},
		{"90s", "90", 3, "with a unit"},
		{"944", "945", 4, "datapath.ulc_type"},
		{"generic", "skb", 4, "native, generic"},
		{"Zürich", "Z\xfcrich", 1, "as UTF-8"},
		{`"ether://[02:00:00:00:00:01]"`, "ether://[02:00:00:00:00:01]", 6, "in quotes"},
		{"00:01]", "00]", 6, "no MAC address"},
		{"[02:", "[03:", 6, "group address"},
		{"02:00:00:00:00:01", "01:00:5e:00:17:aa", 7, `face "lan" has the same`},
		{"name: all", "name: lan", 7, "already the name"},
		{"name: all, ", "", 7, "faces[1].name: is missing"},
		{"xdp_reach: none", "local: udp4://:1", 7, "remove the key"},
		{"    interface: eth0\n", "", 8, "faces[2].interface: is missing"},
		{"    interface: eth0", "\tinterface: eth0", 9, "not tabs"},
		{"    cost: 0100", "   cost: 0100", 12, "indentation"},
		{"udp4://198", "tcp4://198", 10, "not a supported face"},
		{"198.51.100.7", "127.0.0.1", 10, "loopback"},
		{"udp4://:6364", "udp4://127.0.0.1", 11, "loopback"},
		{"100.7", "100.700", 10, "IPv4 address"},
		{":6364", ":70000", 11, "faces[2].local"},
		{"0100", "-1", 12, "from 0 to 4294967295"},
		{" 0100", "", 12, "has no value"},
		{"/video", "/vi%zz", 14, "routes[0].prefix"},
		{"/video", "/" + strings.Repeat("v", 300), 14, "shorten it"},
		{"face: wan}", "face: wlan}", 14, "use one of: lan, all, wan"},
		{"face: wan}", "face: wan}\n  - {prefix: ndn:/video/, face: wan}", 15, "already goes"},
		{"  - {prefix", "  {prefix", 13, "takes a list"},
		{"127.0.0.1:9363", "9363", 15, "HOST:PORT"},
		{"metrics:", "name:", 15, "already set on line 1"},
		{"metrics:", "---\nmetrics:", 15, "second document"},
		{fullYAML, "# nothing\n", 1, "empty"},
		{fullYAML, "\nname: x\n", 2, "needs a face"},
		{fullYAML, "just words", 1, "key: value"},
	} {
		_, err := parseConfig("node.yaml", []byte(strings.Replace(fullYAML, tc.old, tc.wrong, 1)))
		if at := fmt.Sprintf("node.yaml:%d: ", tc.line); err == nil || !strings.HasPrefix(err.Error(), at) || !strings.Contains(err.Error(), tc.says) {
			t.Errorf("%q: got %v\nwant %s... %s", tc.wrong, err, at, tc.says)
		}
	}
}

func TestExamplesAreValid(t *testing.T) {
	files, err := filepath.Glob("../examples/*.yaml")
	if err != nil || len(files) == 0 {
		t.Fatalf("no examples: %v", err)
	}
	for _, file := range files {
		if _, err := ReadConfig(file); err != nil {
			t.Error(err)
		}
	}
}

func TestConfigLimits(t *testing.T) {
	for text, want := range map[string]string{
		strings.Repeat(" ", maxConfigMiB<<20+1):                              "node.yaml: the text is larger than the limit of 16 MiB",
		"cache: {contents: [" + strings.Repeat("a,", maxConfigValues) + "]}": "node.yaml: the file has more than the limit of 1500000 values",
	} {
		if _, err := parseConfig("node.yaml", []byte(text)); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
