package agent

import (
	"bytes"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"unicode"

	"go.yaml.in/yaml/v3"
)

// FuzzConfig checks that a refusal is one printable line that says where, and that
// what `run --check` prints of an accepted file describes the same node.
func FuzzConfig(f *testing.F) {
	examples, err := filepath.Glob("../examples/*.yaml")
	must(f, err)
	for _, path := range examples {
		text, err := os.ReadFile(path)
		must(f, err)
		f.Add(text)
	}
	f.Add([]byte(fullYAML))
	f.Add([]byte("cache: {policy: static, contents: [/a, /b/v=1]}\nforwarder: no\nfaces:\n" +
		"- {name: a, interface: e, remote: 'udp6://[2001:db8::1]:7', cost: rtt, vlan: 5, mtu: 1300, max_ulc: 9}\n"))
	placed := regexp.MustCompile(`^node\.yaml:[1-9]\d*: `)
	f.Fuzz(func(t *testing.T, text []byte) {
		if bytes.Contains(text, []byte("plan")) {
			t.Skip("it would open whichever file the fuzzer names")
		}
		c, err := parseConfig("node.yaml", text)
		if err != nil {
			if !placed.MatchString(err.Error()) || strings.ContainsFunc(err.Error(), unicode.IsControl) {
				t.Fatalf("refused with %q", err)
			}
			return
		}
		printed, err := yaml.Marshal(c)
		must(t, err)
		again, err := parseConfig("printed.yaml", printed)
		if err != nil {
			t.Fatalf("%v\n%s", err, printed)
		}
		want, err := c.Compile()
		must(t, err)
		got, err := again.Compile()
		must(t, err)
		if reprinted, _ := yaml.Marshal(again); !reflect.DeepEqual(got, want) || !bytes.Equal(printed, reprinted) {
			t.Fatalf("%s\nwas read as\n%s", printed, reprinted)
		}
	})
}

func TestEmptyListIsNoSetting(t *testing.T) {
	c, err := parseConfig("node.yaml", []byte("front: {ports: []}\nfaces: [{name: a, interface: eth0}]"))
	must(t, err)
	if c.Front.isSet() {
		t.Errorf("front is set, though run --check would not show it: %#v", c.Front)
	}
}
