package topology

import (
	"fmt"
	"strings"
	"testing"
)

// rolesOf lists the consumers, the caches with their slots, and the producers.
func rolesOf(top *Topology) string {
	var lists [3][]string
	for _, node := range top.Nodes {
		if node.Role != Router {
			lists[node.Role] = append(lists[node.Role], node.ID)
		} else if node.Cache > 0 {
			lists[Router] = append(lists[Router], fmt.Sprint(node.ID, "=", node.Cache))
		}
	}
	return fmt.Sprint(lists[Consumer], lists[Router], lists[Producer])
}

func naming(consumers, producers string) Options {
	return Options{Consumers: strings.Fields(consumers), Producers: strings.Fields(producers)}
}

const (
	bottleneck = "router\nSrcA\nSrcB\nin\nout\nDst7\nlink\nSrcA in\nSrcB in\nin out\nout Dst7\n"
	twoUsers   = threeNodes + "- {id: d, role: consumer}\nlinks: [{a: c, b: r}, {a: d, b: r}, {a: r, b: p}]\npaths: [[c, r, p], [d, r, p]]"
	labelled   = `graph [ node [ id 0 label "/eu/Rome" ] node [ id 1 label "hub [1]" ] node [ id 2 label "/us/Reno" ] edge [ source 0 target 1 ] edge [ source 1 target 2 ] ]`
)

func TestRolesInFiles(t *testing.T) {
	for _, c := range []struct {
		Options
		name, text, want, note string
	}{
		{naming("Src*", "Dst*"), "a.txt", bottleneck, "[SrcA SrcB] [in=100 out=100] [Dst7]", `2 consumers by --consumers: ["SrcA" "SrcB"]`},
		{Options{}, "a.txt", bottleneck, "[SrcA SrcB] [in=100 out=100] [Dst7]", `guessed 1 producer: the nodes of degree 1 named as servers, ["Dst7"]; --producers`},
		{naming("", "SrcB"), "a.txt", bottleneck, "[SrcA Dst7] [in=100 out=100] [SrcB]", "guessed 2 consumers"},
		{naming("Dst?", ""), "a.txt", bottleneck, "[Dst7] [SrcA=100 SrcB=100 in=100] [out-producer]", "guessed 1 producer"},
		{naming("Src[AB] SrcA", "SrcB"), "a.txt", bottleneck, "[SrcA SrcB-consumer] [in=100 out=100 Dst7=100] [SrcB-producer]", ""},
		{naming("*Rome", "2"), "a.gml", labelled, "[0] [1=100] [2]", ""},
		{Options{Producers: []string{"hub [1]"}}, "a.gml", labelled, "[0 2] [1=100] [1001]", ""},
		{naming("d", ""), "a.yaml", twoUsers, "[d] [r=5] [p]", ""},
		{naming("p", "c r"), "a.yaml", twoUsers, "[p] [r=5] [c r-producer]", ""},
		{Options{Roles: "everywhere", Producers: []string{"b"}}, "a.txt", "a b", "[a-consumer b-consumer] [a=100 b=100] [b-producer]", ""},

		{Options{}, "a.conf", "[nodes]\nconsumer: _\nx: _ cache=12\ny: cache='40'\nproducer: _\n[links]\nconsumer:x\nx:y\ny:producer", "[consumer] [x=12 y=40] [producer]", "cache= gives 2 caches"},
		{Options{}, "a.conf", "[nodes]\nh: cache=3\nx: cache=0\ny: _\np1: cache=4\n[links]\nh:x\nx:y\ny:p1", "[h-consumer] [h=3 p1=4] [p1-producer]", ""},
	} {
		top := parse(t, c.Options, c.name, c.text)
		if got := rolesOf(top); got != c.want {
			t.Errorf("%+v %s: got %s, want %s", c.Options, c.name, got, c.want)
		}
		checkNote(t, top, c.note)
	}
	if paths := parse(t, naming("d", ""), "a.yaml", twoUsers).Paths; fmt.Sprint(paths) != "[[3 1 2]]" {
		t.Errorf("got the paths %v, want only that of the consumer that is left", paths)
	}
}

func TestRolesInEveryFormat(t *testing.T) {
	for name, text := range samples {
		if got, want := rolesOf(parse(t, naming("b", "Z*"), name, text)), "[b-consumer] [b=100] [Zürich-producer]"; got != want {
			t.Errorf("%s: got %s, want %s", name, got, want)
		}
		if _, err := naming("b nobody*", "").read(name, text); err == nil || !strings.Contains(err.Error(), `--consumers "nobody*" matches no node`) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestRolesInGenerators(t *testing.T) {
	for _, g := range generators {
		top, err := naming("r0", "r0").Open(g.names[0], 1)
		if err != nil {
			t.Fatal(err)
		}
		if got := rolesOf(top); !strings.HasPrefix(got, "[r0-consumer] [") || !strings.HasSuffix(got, "] [r0-producer]") {
			t.Errorf("%s: got %s", g.names[0], got)
		}
	}
	for spec, want := range map[string]string{"path:3": `--producers "r3" matches no node`, "ring:producers=2": "leave out the parameter producers"} {
		if _, err := naming("", "r3").Open(spec, 1); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", spec, err, want)
		}
	}
}
