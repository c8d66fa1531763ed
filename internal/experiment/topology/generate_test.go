package topology

import (
	"reflect"
	"strings"
	"testing"
)

func TestGenerators(t *testing.T) {
	for spec, want := range map[string]roleCounts{
		"single":                       {1, 1, 1, 2},
		"path:nodes=3":                 {1, 1, 3, 2 + 2},
		"tree":                         {8, 1, 15, 14 + 9},
		"tree:2,3":                     {9, 1, 13, 12 + 10},
		"tree:fanout=1":                {1, 1, 4, 3 + 2},
		"cycle:5":                      {1, 1, 5, 5 + 2},
		"grid_2d":                      {20, 20, 100, 180 + 40},
		"grid:2x3,consumers=6":         {6, 2, 6, 7 + 8},
		"grid:4":                       {4, 4, 16, 24 + 8},
		"expander":                     {20, 20, 100, 340 + 40},
		"Barabási–Albert":              {20, 20, 100, 384 + 40},
		"WattsStrogatz":                {20, 20, 100, 200 + 40},
		"ws:5,4,1":                     {1, 1, 5, 10 + 2},
		"Erdős-Rényi:n=5,p=1,delay=.5": {1, 1, 5, 10 + 2},
	} {
		top := open(t, spec)
		checkSound(t, top)
		if got := countsOf(top); got != want || top.CostByContent != (spec == "single") {
			t.Errorf("%s: got %+v, want %+v; CostByContent %v", spec, got, want, top.CostByContent)
		}
	}
	if links := len(open(t, "small world").Links) - 40; links <= 180 || links > 280 {
		t.Errorf("small world has %d links, want a grid's 180 and up to 100 more", links)
	}
}

func TestSeedFixesGraph(t *testing.T) {
	for _, g := range generators {
		first := open(t, g.names[0])
		if !reflect.DeepEqual(first, open(t, g.names[0])) {
			t.Errorf("%s: one seed gave two graphs", g.names[0])
		}
		other, err := Options{}.Open(g.names[0], 2)
		if drawn := g.sites == nil; err != nil || reflect.DeepEqual(first, other) == drawn {
			t.Errorf("%s: another seed must change just the graphs that are drawn; error %v", g.names[0], err)
		}
	}
}

var badSpecs = map[string]string{
	"gird":              "single, path, tree",
	"missing.graphml":   "no such file",
	"path:0":            "at least 1",
	"path:-3":           "negative",
	"path:hops=3":       `unknown parameter "hops"`,
	"path:3,nodes=4":    "given twice",
	"grid:9999x9999":    "limit of 15000 nodes",
	"tree:9999,9999":    "limit of 15000 nodes",
	"er:5000,0.5":       "limit of 100000 links",
	"er:p=2":            "past the limit of 1",
	"ba:4,4":            "less than nodes",
	"ws:k=3":            "even",
	"expander:50":       "square",
	"ring:consumers=11": "at most 10",
}

func TestBadGenerators(t *testing.T) {
	for spec, want := range badSpecs {
		if _, err := (Options{}).Open(spec, 1); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", spec, err, want)
		}
	}
}

func FuzzGenerate(f *testing.F) {
	for i := range generators {
		f.Add(uint8(i), "9,2", uint64(1))
		f.Add(uint8(i), "cache=1", uint64(2))
	}
	f.Fuzz(func(t *testing.T, family uint8, options string, seed uint64) {
		if top, err := generators[int(family)%len(generators)].generate(options, seed, Options{}); err == nil {
			checkSound(t, top)
		}
	})
}
