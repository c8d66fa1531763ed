package plan

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"slices"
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
	// Periods is how long budget runs at each point, by the sweep's variant; 0 or none for its default.
	Periods []int
	// Follow has one network go through all the points, where each would start empty.
	Follow bool
	// NoBounds saves the time that Bounds take.
	NoBounds bool
	// Progress counts plans. It may be nil.
	Progress *scenario.Progress
}

// Result is one planner's placement at one point.
type Result struct {
	Policy string `json:"policy"`
	Figures
	*Bounds
	Topology   string       `json:"topology"`
	Trace      string       `json:"trace,omitempty"`
	Zipf       *float64     `json:"zipf,omitempty"`
	CacheRatio float64      `json:"cache_ratio,omitempty"`
	Contents   int          `json:"contents"`
	Requests   int64        `json:"requests"`
	Slots      int          `json:"slots"`
	Asked      int          `json:"budget,omitempty"`
	Held       int          `json:"held"`
	Run        int          `json:"run"`
	Seed       uint64       `json:"seed"`
	Nodes      []NodeResult `json:"nodes"`
	// Partial marks each result of a job that stopped early, so that a saved file does not pass for a whole one.
	Partial bool `json:"partial,omitempty"`

	placement  *Placement
	parameters scenario.Parameters
	position   string // along the sweep's axes, as cells of a table
}

// MarshalJSON adds the parameters.
func (r Result) MarshalJSON() ([]byte, error) {
	type fields Result
	return r.parameters.After(json.Marshal(fields(r)))
}

// NodeResult is one cache of a plan.
type NodeResult struct {
	ID    string `json:"id"`
	Label string `json:"label"`
	Cache int    `json:"cache"`
	Held  int    `json:"held"`
}

// Size returns the number of results that a job has on a sweep.
func (j *Job) Size(w *scenario.Sweep) int {
	each := len(j.Planners)
	if slices.Contains(j.Planners, Budget) {
		each += max(len(j.Budgets)-1, 0)
	}
	return each * len(w.Points)
}

// Run plans every point of a sweep. Results are ordered by point, planner and budget.
// With an error, it returns those that had finished.
func (j *Job) Run(ctx context.Context, w *scenario.Sweep) (results []Result, err error) {
	for _, v := range w.Variants {
		s := v.Largest()
		caches := len(s.Topology.CacheSites())
		if i := slices.IndexFunc(j.Budgets, func(slots int) bool { return slots > caches*s.Contents }); i >= 0 && caches > 0 {
			return nil, fmt.Errorf("a budget of %d slots cannot be met: %d caches that each hold all %d contents fill only %d", j.Budgets[i], caches, s.Contents, caches*s.Contents)
		}
	}
	_, err = w.Fit("planning", j.Footprint)
	for point, followed := 0, new(budgetNetwork); err == nil && point < len(w.Points); point++ {
		var s *scenario.Scenario
		if s, err = w.At(point); err == nil {
			results, err = j.planAt(ctx, s, followed, results)
		}
	}
	for i := range results {
		results[i].Partial = err != nil
	}
	return results, err
}

// planAt appends a scenario's results.
func (j *Job) planAt(ctx context.Context, s *scenario.Scenario, network *budgetNetwork, results []Result) ([]Result, error) {
	p, err := newProblem(ctx, s, j.Model)
	if err != nil {
		return results, err
	}
	p.progress = j.Progress
	budgets, periods := map[string][]int{Budget: j.Budgets}, 0
	if s.Variant < len(j.Periods) {
		periods = j.Periods[s.Variant]
	}
	for _, name := range j.Planners {
		if len(budgets[name]) == 0 {
			budgets[name] = []int{p.topology.Slots()}
		}
	}
	// A budget whose periods would be too large is refused before other planners take their time.
	if slices.Contains(j.Planners, Budget) {
		if _, _, err := p.candidates(slices.Max(budgets[Budget])); err != nil {
			return results, fmt.Errorf("%s: %w", Budget, err)
		}
	}
	for _, name := range j.Planners {
		for _, slots := range budgets[name] {
			if !j.Follow {
				network = new(budgetNetwork)
			}
			r, err := j.plan(ctx, p, network, name, slots, periods)
			if err != nil {
				return results, fmt.Errorf("%s: %w", name, err)
			}
			r.Topology, r.Trace, r.Contents, r.Run, r.Seed = s.Topology.Name, s.Options.Trace, s.Distinct(), s.Run, s.Seed
			r.CacheRatio, r.Requests, r.parameters, r.position = s.CacheRatio, s.Requests, s.Options.Parameters, s.Options.Grid().Row(s.Variant)
			if !s.Traced() {
				r.Zipf = new(s.Zipf)
			}
			results = append(results, r)
			j.Progress.Add(1)
		}
	}
	return results, nil
}

func (j *Job) plan(ctx context.Context, p *problem, network *budgetNetwork, name string, slots, periods int) (r Result, err error) {
	r = Result{Policy: name, Slots: slots}
	if slots == 0 || len(p.caches) == 0 {
		return r, fmt.Errorf("%s has no cache slots to fill; give it routers, and --cache-ratio", p.topology.Name)
	}
	if name == Budget {
		if len(j.Budgets) > 0 {
			r.Asked = slots
		}
		r.placement, err = network.follow(ctx, p, slots, periods)
	} else {
		r.placement, err = p.solve(ctx, name)
	}
	if err != nil {
		return r, err
	}
	r.Figures = p.evaluate(r.placement)
	for _, i := range p.caches {
		node, held := p.topology.Nodes[i], len(r.placement.Contents[i])
		r.Nodes, r.Held = append(r.Nodes, NodeResult{node.ID, node.Label, r.placement.Sizes[i], held}), r.Held+held
	}
	if !j.NoBounds {
		r.Bounds = new(Bounds)
		*r.Bounds, err = p.bounds(ctx, slots, name != Budget)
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
func WriteTable(w io.Writer, grid scenario.Grid, results []Result) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, grid.Head()+"planner\tzipf\trun\tslots\theld\thit ratio\tlatency ms\tlink cost\tgain\tof L*\tL*\tequal L*\tsized L*")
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
		fmt.Fprintf(table, "%s%s\t%s\t%d\t%d\t%d\t%.4f\t%.2f\t%.2f\t%.4f\t%s\n",
			r.position, r.Policy, cell("%g", r.Zipf), r.Run, r.Slots, r.Held, r.HitRatio, r.LatencyMS, r.LinkCost, r.Gain, bounds)
	}
	if results[0].Partial {
		fmt.Fprintln(table, "\nPartial results: the command stopped before its other plans had finished.")
	}
	return table.Flush()
}
