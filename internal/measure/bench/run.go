package bench

import (
	"context"
	"errors"
	"slices"
)

// A measurement yields some cases together.
type measurement struct {
	cases   []series // with no rounds yet
	measure func(*run) error
}

// cases names some that share a unit.
func cases(unit string, names ...string) (all []series) {
	for _, name := range names {
		all = append(all, series{name: name, unit: unit})
	}
	return all
}

// run is a measurement under way.
type run struct {
	site
	ctx    context.Context
	rounds int
	cases  []series
}

func (m measurement) run(ctx context.Context, rounds int) ([]series, error) {
	r := &run{ctx: ctx, rounds: rounds, cases: slices.Clone(m.cases)}
	err := m.measure(r)
	return r.cases, errors.Join(err, r.close())
}

var errOffPath = errors.New("packets left the path being timed")

// repeat runs the rounds. By chance a policy can turn one newcomer in a million
// away; such a round has added nothing, and is run again.
func (r *run) repeat(round func() error) error {
	for good, spoilt := 0, 0; good < r.rounds; {
		switch err := errors.Join(r.ctx.Err(), round()); {
		case err == nil:
			good, spoilt = good+1, 0
		case errors.Is(err, errOffPath) && spoilt < 5:
			spoilt++
		default:
			return err
		}
	}
	return nil
}
