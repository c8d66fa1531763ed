package yamlfile

import (
	"reflect"
	"strings"
	"testing"
)

type item struct {
	ID   string `yaml:"id" bare:""`
	Size int    `yaml:"size"`
	Port uint16 `yaml:"port"`
	Line int
}

type sample struct {
	Notes any      `yaml:"notes"`
	Items []item   `yaml:"items"`
	Rows  [][]Text `yaml:"rows"`
}

func read(text string) (got sample, err error) {
	err = Decode(Decoder{MaxValues: 1000, MaxBytes: 1 << 20}, text, &got)
	return got, err
}

func TestDecode(t *testing.T) {
	for text, want := range map[string]sample{
		"Items:\n- {ID: a, size: 010, port: ' 7'}\n- null\n- {id: 1.50, size: ~}": {Items: []item{{"a", 10, 7, 2}, {"null", 0, 0, 3}, {"1.50", 0, 0, 4}}},
		"---\nitems: []\nrows:\n---\n":                                            {},
		"rows:\n- &r [a,\n  b]\n- *r":                                             {Rows: [][]Text{{{"a", 2}, {"b", 3}}, {{"a", 2}, {"b", 3}}}},
		`{"rows": [["\ud83d\ude00", "\\ud83d\\ude00"]]}`:                          {Rows: [][]Text{{{"😀", 1}, {`\ud83d\ude00`, 1}}}},

		"notes: [&a {size: 1, port: 1}, &b {id: b, port: 2}]\nitems: [{<<: [*a, *b], size: 3}]": {Items: []item{{"b", 3, 1, 2}}},
	} {
		if got, err := read(text); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%q: got %+v, %v", text, got, err)
		}
	}
}

func TestRefusals(t *testing.T) {
	for text, want := range map[string]string{
		"# nothing":                             "line 1: the file is empty",
		"items:\n- size: 1.5":                   `line 2: items[0].size: "1.5" is not a whole number`,
		"items:\n- size: 0o10":                  `line 2: items[0].size: "0o10" is not a whole number`,
		"items:\n- port: 65536":                 "from 0 to 65535",
		"items:\n- size: 1\n  Size: 2":          "line 3: size: already set on line 2",
		"items:\n- line: 1":                     `line 2: unknown key "line"; use one of: id, size, port`,
		"items:\n- [a]":                         `line 2: items[0]: expected "key: value" pairs`,
		"rows: [[{value: a}]]":                  "line 1: rows[0][0]: takes one value",
		"items: a":                              "line 1: items: takes a list",
		"items: []\n---\nrows: []":              "line 2: a second document",
		"items:\n- a\n- b\n- c\n d: e: f\n- g":  "line 5: not YAML",
		"items:\n- a\n- *b":                     "line 3: not YAML (unknown anchor",
		"items: [&a {<<: *a}]":                  "up to the limit of 100 deep",
		"[" + strings.Repeat("a,", 1000) + "`]": "more than the limit of 1000 values", // and is never parsed

		"rows: [&r [" + strings.Repeat("a,", 40) + "]" + strings.Repeat(",*r", 40) + "]":                "line 1: its aliases take the file past the limit",
		"rows: [[&r " + strings.Repeat("a", 1<<16) + strings.Repeat(",*r", 16) + "]]":                   "line 1: its aliases take the file past the limit",
		"items: [&a {}, &b {<<: [" + strings.Repeat("*a,", 40) + "]}" + strings.Repeat(",*b", 40) + "]": "line 1: its aliases take the file past the limit",
	} {
		if _, err := read(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.80q: got %v, want %q", text, err, want)
		}
	}
}
