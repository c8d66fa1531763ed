package topology

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"

	"gonum.org/v1/gonum/graph/simple"

	"github.com/utilcache/utilcache/internal/base/printable"
)

// generator makes one family of graphs.
type generator struct {
	names    []string // the first is the one shown
	defaults string   // its parameters, in the order that bare values take
	// size predicts routers and links, so that too large a graph is never built.
	size  func(p parameters) (nodes, links float64)
	build func(g *simple.UndirectedGraph, p parameters, random *rand.Rand) error
	// sites gives the routers with consumers and producers. If nil, they are drawn.
	sites         func(p parameters, nodes int) (consumers, producers []int)
	costByContent bool
}

type parameters map[string]float64

func (p parameters) int(name string) int { return int(p[name]) }

// plain folds the ways to spell a name into one.
var plain = strings.NewReplacer("á", "a", "é", "e", "ő", "o", "ö", "o", "\u0301", "", "\u0308", "", "\u030b", "", "-", "", "–", "", "—", "", "_", "", " ", "").Replace

func findGenerator(name string) *generator {
	name = plain(strings.ToLower(name))
	for i, g := range generators {
		if slices.ContainsFunc(g.names, func(known string) bool { return plain(known) == name }) {
			return &generators[i]
		}
	}
	return nil
}

func generatorNames() string {
	var names []string
	for _, g := range generators {
		names = append(names, g.names[0])
	}
	return strings.Join(names, ", ")
}

var parameterAliases = map[string]string{"n": "nodes", "size": "nodes", "routers": "nodes", "columns": "cols", "height": "depth", "branching": "fanout", "arity": "fanout"}

// parse reads options such as "4x4" or "nodes=50,p=0.2" over the defaults.
func (g *generator) parse(options string) (parameters, error) {
	p := parameters{"cache": defaultCache, "delay": innerDelay, "producer-delay": producerDelay}
	if g.sites == nil {
		p["consumers"], p["producers"] = 0, 0
	}
	var order []string
	for option := range strings.FieldsSeq(g.defaults) {
		key, text, _ := strings.Cut(option, "=")
		p[key], _ = strconv.ParseFloat(text, 64)
		order = append(order, key)
	}
	given := map[string]bool{}
	separator := func(r rune) bool { return strings.ContainsRune(",;:x×", r) }
	for i, option := range strings.FieldsFunc(strings.ToLower(options), separator) {
		key, text, named := strings.Cut(option, "=")
		if !named && i < len(order) {
			key, text = order[i], option
		}
		key = strings.TrimSpace(key)
		key = cmp.Or(parameterAliases[key], key)
		if _, known := p[key]; !known {
			return nil, fmt.Errorf("unknown parameter %q; %s takes %s", key, g.names[0], strings.Join(slices.Sorted(maps.Keys(p)), ", "))
		}
		if given[key] {
			return nil, fmt.Errorf("%s is given twice", key)
		}
		given[key] = true
		var value parser
		switch key {
		case "delay", "producer-delay":
			p[key] = value.measure("delay", text, maxDelay)
		case "p":
			p[key] = value.amount(key, text, 1)
		case "cache":
			p[key] = value.whole(key, text, MaxCache)
		default:
			if p[key] = value.whole(key, text, MaxNodes); p[key] == 0 {
				value.failf("%s must be at least 1", key)
			}
		}
		if value.err != nil {
			return nil, value.err
		}
	}
	if given["rows"] && !given["cols"] {
		p["cols"] = p["rows"]
	}
	return p, nil
}

func (g *generator) generate(options string, seed uint64, o Options) (*Topology, error) {
	if o.coordinates() {
		return nil, errors.New("--delays coordinates: a generated graph has no distances; its parameter delay sets the links' delay")
	}
	p, err := g.parse(options)
	if err != nil {
		return nil, err
	}
	d := newDraft(o)
	nodes, links := g.size(p)
	if d.checkSize(int(min(nodes, math.MaxInt32)), int(min(links, math.MaxInt32))); d.err != nil {
		return nil, d.err
	}
	// The constant keeps this stream apart from others that the same seed starts.
	random := rand.New(rand.NewPCG(seed, 0x746f706f6c6f6779))
	graph := simple.NewUndirectedGraph()
	if err := g.build(graph, p, random); err != nil {
		return nil, err
	}

	d.Name, d.CostByContent, d.Generated = g.names[0], g.costByContent, true
	if options != "" {
		d.Name += ":" + options
	}
	d.addGraph(graph, int(nodes), p)
	d.keepLargest()
	d.Notef("generated %s, each with %s by default, and %s", printable.Count(len(d.Nodes), "router"), printable.Count(p.int("cache"), "slot"), printable.Count(len(d.Links), "link"))
	d.addEnds(g, p, random)
	return d.result()
}

// addGraph copies a graph in a fixed order, which gonum's iterators do not have.
func (d *draft) addGraph(g *simple.UndirectedGraph, nodes int, p parameters) {
	id := func(i int) string { return "r" + strconv.Itoa(i) }
	for i := range nodes {
		node := Node{ID: id(i), Cache: p.int("cache")}
		if cols := p.int("cols"); cols > 0 {
			node.X, node.Y, node.Placed = float64(i%cols), float64(i/cols), true
		}
		d.addNode(node)
	}
	var pairs [][2]int
	for edges := g.Edges(); edges.Next(); {
		pairs = append(pairs, ends(int(edges.Edge().From().ID()), int(edges.Edge().To().ID())))
	}
	slices.SortFunc(pairs, func(a, b [2]int) int { return slices.Compare(a[:], b[:]) })
	for _, pair := range pairs {
		d.addLink(id(pair[0]), id(pair[1]), statedLink{Link: newLink(p["delay"], 1)})
	}
}

// addEnds attaches a generated graph's consumers and producers.
func (d *draft) addEnds(g *generator, p parameters, random *rand.Rand) {
	toConsumer, toProducer := newLink(p["delay"], 1), newLink(p["producer-delay"], producerWeight)
	named := d.named()
	for role, nodes := range named {
		if nodes != nil && p[Role(role).String()+"s"] > 0 {
			d.failf("--%ss names them; leave out the parameter %[1]ss", Role(role))
		}
	}
	if d.options.everywhere() {
		if p["consumers"]+p["producers"] > 0 {
			d.failf("--roles everywhere gives every router a consumer and a producer; leave out the parameters consumers and producers")
		}
		d.rolesEverywhere(named, toConsumer, toProducer)
		return
	}
	routers := len(d.Nodes)
	var consumers, producers []int
	if g.sites != nil {
		consumers, producers = g.sites(p, routers)
	} else {
		fifth := (routers + 4) / 5
		c, n := cmp.Or(p.int("consumers"), fifth), cmp.Or(p.int("producers"), fifth)
		if max(c, n) > routers {
			d.failf("consumers and producers can each be at most %d, the number of routers", routers)
			return
		}
		// From opposite ends, so that a router has both only when it must.
		order := random.Perm(routers)
		consumers, producers = slices.Sorted(slices.Values(order[:c])), slices.Sorted(slices.Values(order[routers-n:]))
	}
	consumers, producers = named.or(Consumer, consumers), named.or(Producer, producers)
	d.Notef("added %s at %s, and %s at %s", printable.Count(len(consumers), "consumer"), d.labels(consumers), printable.Count(len(producers), "producer"), d.labels(producers))
	d.attach(Consumer, toConsumer, consumers...)
	d.attach(Producer, toProducer, producers...)
}
