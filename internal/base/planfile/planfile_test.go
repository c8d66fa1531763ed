package planfile

import (
	"fmt"
	"strings"
	"testing"

	"github.com/utilcache/utilcache/ndn"
)

func TestRoundTrip(t *testing.T) {
	names := []ndn.Name{ndn.MustParseName("/p0/1"), ndn.MustParseName("/video/v=3/%00%FF")}
	plan := &Plan{Origin: "a test", Nodes: []Node{{ID: "007", Capacity: 3, Contents: names}, {ID: "null"}, {ID: "Zürich: 1"}}}
	for name, start := range map[string]string{"plan.yaml": "version: 1", "plan.JSON": "{"} {
		var text strings.Builder
		if err := plan.Write(&text, name); err != nil || !strings.HasPrefix(text.String(), start) {
			t.Fatalf("wrote %q, %v", &text, err)
		}
		got, err := parse(text.String())
		if err != nil {
			t.Fatal(err)
		}
		for i := range got.Nodes {
			got.Nodes[i].Line = 0
		}
		if fmt.Sprint(got) != fmt.Sprint(plan) {
			t.Errorf("%s: read back %v", name, got)
		}
	}
}

func TestNode(t *testing.T) {
	plan, err := parse("Version: 1\nNodes: [{id: 1}, {ID: 2, contents: [/a, /b]}]")
	if err != nil {
		t.Fatal(err)
	}
	if node, err := plan.Node("2"); err != nil || node.Capacity != 2 {
		t.Errorf("got %v, %v", node, err)
	}
	if _, err := plan.Node("3"); err == nil {
		t.Error("found a node that is not there")
	}
}

func TestBadPlans(t *testing.T) {
	const top = "version: 1\nnodes:\n"
	for text, want := range map[string]string{
		"":                                    "the file is empty",
		"nodes: [{id: a}]":                    `line 1: a plan needs "version: 1"`,
		"version: 2\nnew: key":                `line 1: the plan has version "2"`,
		top + "- {id: a}\n---\nmore":          "line 4: a second document",
		top + "- {capacity: 1}":               "line 3: a node needs an id",
		top + "- {id: a}\n- {id: a}":          `line 4: node "a" is already on line 3`,
		top + "- {id: a, size: 1}":            `line 3: unknown key "size"`,
		top + "- {id: a, capacity: -1}":       `line 3: capacity "-1"`,
		"nodes: [{new: key}]\nversion: 2":     `line 2: the plan has version "2"`,
		top + "- {id: a, capacity: 1.5}":      `line 3: nodes[0].capacity: "1.5" is not a whole number`,
		top + "- {id: a, contents: /a}":       "line 3: nodes[0].contents: takes a list",
		top + "- {id: a, contents: [/a, /a]}": "line 3: /a is listed twice",
		top + "- {id: a, contents: [/]}":      "line 3: expected a name",
		top + "- {id: a, contents: [/%z]}":    "line 3: ",

		top + "- {id: a, capacity: 1, contents: [/a, /b]}": "has 2 contents but a capacity of 1",
	} {
		if _, err := parse(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}
