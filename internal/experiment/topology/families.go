package topology

import (
	"errors"
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/graph/graphs/gen"
	"gonum.org/v1/gonum/graph/simple"
)

var generators = []generator{
	{
		names:         []string{"single", "single-cache", "one-cache", "single-node"},
		size:          func(parameters) (float64, float64) { return 1, 0 },
		build:         func(*simple.UndirectedGraph, parameters, *rand.Rand) error { return nil },
		sites:         bothEnds,
		costByContent: true,
	},
	{
		names: []string{"path", "line", "chain", "linear"}, defaults: "nodes=5",
		size: perNode(1), build: shape(gen.Path), sites: bothEnds,
	},
	{
		names: []string{"tree", "balanced-tree", "binary-tree"}, defaults: "depth=3 fanout=2",
		size: func(p parameters) (float64, float64) { return treeSize(p), treeSize(p) - 1 },
		build: func(g *simple.UndirectedGraph, p parameters, _ *rand.Rand) error {
			for child := 1; child < int(treeSize(p)); child++ {
				join(g, (child-1)/p.int("fanout"), child)
			}
			return nil
		},
		sites: func(p parameters, nodes int) (leaves, root []int) {
			for i := (nodes - 1) / p.int("fanout"); i < nodes; i++ {
				leaves = append(leaves, i)
			}
			return leaves, []int{0}
		},
	},
	{
		names: []string{"ring", "cycle"}, defaults: "nodes=10",
		size: perNode(1), build: shape(gen.Cycle),
	},
	{
		names: []string{"grid", "grid-2d", "2d-grid", "lattice"}, defaults: "rows=10 cols=10",
		size: gridSize, build: grid,
	},
	{
		names: []string{"expander", "margulis"}, defaults: "nodes=100",
		size: perNode(4), build: expander,
	},
	{
		names: []string{"barabasi-albert", "barabasi", "ba", "scale-free"}, defaults: "nodes=100 m=4",
		size: func(p parameters) (float64, float64) { return p["nodes"], (p["nodes"] - p["m"]) * p["m"] },
		build: func(g *simple.UndirectedGraph, p parameters, random *rand.Rand) error {
			if p["m"] >= p["nodes"] {
				return errors.New("m must be less than nodes")
			}
			return gen.PreferentialAttachment(g, p.int("nodes"), p.int("m"), random)
		},
	},
	{
		names: []string{"small-world", "kleinberg", "navigable-small-world"}, defaults: "nodes=100",
		size: perNode(3), build: smallWorld,
	},
	{
		names: []string{"watts-strogatz", "watts", "ws"}, defaults: "nodes=100 k=4 p=0.1",
		size:  func(p parameters) (float64, float64) { return p["nodes"], p["nodes"] * p["k"] / 2 },
		build: wattsStrogatz,
	},
	{
		names: []string{"erdos-renyi", "erdos", "er", "gnp", "random"}, defaults: "nodes=100 p=0.1",
		size: func(p parameters) (float64, float64) { return p["nodes"], p["p"] * p["nodes"] * (p["nodes"] - 1) / 2 },
		build: func(g *simple.UndirectedGraph, p parameters, random *rand.Rand) error {
			return gen.Gnp(g, p.int("nodes"), p["p"], random)
		},
	},
}

func perNode(links float64) func(parameters) (float64, float64) {
	return func(p parameters) (float64, float64) { return p["nodes"], links * p["nodes"] }
}

func bothEnds(_ parameters, nodes int) (consumers, producers []int) {
	return []int{0}, []int{nodes - 1}
}

func shape(build func(gen.NodeIDGraphBuilder, gen.IDer)) func(*simple.UndirectedGraph, parameters, *rand.Rand) error {
	return func(g *simple.UndirectedGraph, p parameters, _ *rand.Rand) error {
		build(g, gen.IDRange{Last: int64(p["nodes"]) - 1})
		return nil
	}
}

func join(g *simple.UndirectedGraph, a, b int) {
	if a != b {
		g.SetEdge(simple.Edge{F: simple.Node(a), T: simple.Node(b)})
	}
}

func treeSize(p parameters) float64 {
	if p["fanout"] == 1 {
		return p["depth"] + 1
	}
	return math.Round((math.Pow(p["fanout"], p["depth"]+1) - 1) / (p["fanout"] - 1))
}

func gridSize(p parameters) (nodes, links float64) {
	return p["rows"] * p["cols"], 2 * p["rows"] * p["cols"]
}

func grid(g *simple.UndirectedGraph, p parameters, _ *rand.Rand) error {
	cols := p.int("cols")
	for i := range p.int("rows") * cols {
		if i%cols > 0 {
			join(g, i-1, i)
		}
		if i >= cols {
			join(g, i-cols, i)
		}
	}
	return nil
}

func squareSide(p parameters) (int, error) {
	side := int(math.Sqrt(p["nodes"]))
	if side < 3 || side*side != p.int("nodes") {
		return 0, errors.New("nodes must be a square, from 9: 16, 25, 100 and so on")
	}
	return side, nil
}

// expander builds the Margulis–Gabber–Galil graph on a square torus.
func expander(g *simple.UndirectedGraph, p parameters, _ *rand.Rand) error {
	side, err := squareSide(p)
	for i := range side * side {
		x, y := i/side, i%side
		for step := range 2 {
			join(g, i, (x+2*y+step)%side*side+y)
			join(g, i, x*side+(y+2*x+step)%side)
		}
	}
	return err
}

// smallWorld builds Kleinberg's graph: a grid in which each node draws one more
// contact, with odds falling as the square of the distance. Gonum's
// NavigableSmallWorld gives more links than those can add up to.
func smallWorld(g *simple.UndirectedGraph, p parameters, random *rand.Rand) error {
	side, err := squareSide(p)
	if err != nil {
		return err
	}
	for from := range side * side {
		for {
			to := random.IntN(side * side)
			distance := math.Abs(float64(from/side-to/side)) + math.Abs(float64(from%side-to%side))
			if to != from && random.Float64()*distance*distance < 1 {
				join(g, from, to)
				break
			}
		}
	}
	return grid(g, parameters{"rows": float64(side), "cols": float64(side)}, random)
}

// wattsStrogatz rewires a ring lattice as the original model does, keeping
// the number of links.
func wattsStrogatz(g *simple.UndirectedGraph, p parameters, random *rand.Rand) error {
	n, k := p.int("nodes"), p.int("k")
	if k%2 != 0 || k >= n {
		return errors.New("k must be even and less than nodes")
	}
	for i := range n * k / 2 {
		join(g, i%n, (i%n+i/n+1)%n)
	}
	for i := range n * k / 2 {
		from, old := i%n, (i%n+i/n+1)%n
		if random.Float64() >= p["p"] || g.From(int64(from)).Len() == n-1 {
			continue
		}
		to := from
		for to == from || g.HasEdgeBetween(int64(from), int64(to)) {
			to = random.IntN(n)
		}
		g.RemoveEdge(int64(from), int64(old))
		join(g, from, to)
	}
	return nil
}
