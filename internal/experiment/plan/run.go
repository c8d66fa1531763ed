package plan

import (
	"context"
	"fmt"
	"io"
	"text/tabwriter"

	"github.com/utilcache/utilcache/internal/base/planfile"
	"github.com/utilcache/utilcache/internal/experiment/scenario"
)

// Job is what to do at each point of a sweep.
type Job struct {
	Model
	Planners []string
	// Budgets are for the planner budget. With none, it has the scenario's slots.
	Budgets []int
	// Periods is how long budget runs at each point; 0 for its default.
	Periods int
	// Follow has one network go through all the points, where each would start empty.
	Follow bool
	// NoBounds saves the time that Bounds take.
	NoBounds bool
}

// Result is one planner's placement at one point.
type Result struct {
	Policy string `json:"policy"`
	Figures
	*Bounds
	Topology string       `json:"topology"`
	Trace    string       `json:"trace,omitempty"`
	Zipf     *float64     `json:"zipf,omitempty"`
	Contents int          `json:"contents"`
	Slots    int          `json:"slots"`
	Held     int          `json:"held"`
	Run      int          `json:"run"`
	Seed     uint64       `json:"seed"`
	Nodes    []NodeResult `json:"nodes"`

	placement *Placement
}

// NodeResult is one cache of a plan.
type NodeResult struct {
	ID    string `json:"id"`
	Label string `json:"label"`
	Cache int    `json:"cache"`
	Held  int    `json:"held"`
}

// Run plans every point of a sweep. Results are ordered by point, planner and budget.
func (j *Job) Run(ctx context.Context, w *scenario.Sweep) (results []Result, err error) {
	if err := j.check(w); err != nil {
		return nil, err
	}
	network := new(Network)
	for i, point := range w.Points {
		s, err := w.At(i)
		if err != nil {
			return nil, err
		}
		p, err := NewProblem(ctx, s, j.Model)
		if err != nil {
			return nil, err
		}
		if err := j.checkHops(p); err != nil {
			return nil, fmt.Errorf("%s: %w", Budget, err)
		}
		for _, name := range j.Planners {
			budgets := j.Budgets
			if name != Budget || len(budgets) == 0 {
				budgets = []int{p.Slots()}
			}
			for _, slots := range budgets {
				if !j.Follow {
					network = new(Network)
				}
				r, err := j.plan(ctx, p, network, name, slots)
				if err != nil {
					return nil, fmt.Errorf("%s: %w", name, err)
				}
				r.Topology, r.Trace, r.Contents, r.Run, r.Seed = s.Topology.Name, w.Options.Trace, s.Distinct(), s.Run, s.Seed
				if r.Trace == "" {
					r.Zipf = &point.Zipf
				}
				results = append(results, r)
			}
		}
	}
	return results, nil
}

func (j *Job) plan(ctx context.Context, p *Problem, network *Network, name string, slots int) (r Result, err error) {
	r = Result{Policy: name, Slots: slots}
	if slots == 0 || len(p.caches) == 0 {
		return r, fmt.Errorf("%s has no cache slots to fill; give it routers, and --cache-ratio", p.topology.Name)
	}
	if name == Budget {
		r.placement, err = network.Follow(ctx, p, slots, j.Periods)
	} else {
		r.placement, err = p.Solve(ctx, name)
	}
	if err != nil {
		return r, err
	}
	r.Figures = p.Evaluate(r.placement)
	for _, i := range p.caches {
		node, held := p.topology.Nodes[i], len(r.placement.Contents[i])
		r.Nodes, r.Held = append(r.Nodes, NodeResult{node.ID, node.Label, r.placement.Sizes[i], held}), r.Held+held
	}
	if !j.NoBounds {
		r.Bounds = new(Bounds)
		*r.Bounds, err = p.Bounds(ctx, slots, name != Budget)
	}
	return r, err
}

// File returns the plan of a result, given the scenario that it was made for.
func (r *Result) File(s *scenario.Scenario) *planfile.Plan {
	file := s.NewPlan(r.placement.Contents, r.Policy == Budget)
	file.Origin = fmt.Sprintf("%s on %s with %d contents and seed %d, for a gain of %.4f", r.Policy, r.Topology, r.Contents, r.Seed, r.Gain)
	return file
}

// WriteTable writes a row for each result.
func WriteTable(w io.Writer, results []Result) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "planner\tzipf\trun\tslots\theld\thit ratio\tlatency ms\tlink cost\tgain\tof L*\tL*\tequal L*\tsized L*")
	cell := func(format string, value *float64) string {
		if value == nil {
			return "-"
		}
		return fmt.Sprintf(format, *value)
	}
	for _, r := range results {
		bounds := "-\t-\t-\t-"
		if b := r.Bounds; b != nil && b.Budget > 0 {
			bounds = fmt.Sprintf("%.1f%%\t%.4f\t%.4f\t%s", 100*r.Gain/b.Budget, b.Budget, b.Equal, cell("%.4f", b.Sized))
		}
		fmt.Fprintf(table, "%s\t%s\t%d\t%d\t%d\t%.4f\t%.2f\t%.2f\t%.4f\t%s\n",
			r.Policy, cell("%g", r.Zipf), r.Run, r.Slots, r.Held, r.HitRatio, r.LatencyMS, r.LinkCost, r.Gain, bounds)
	}
	return table.Flush()
}
