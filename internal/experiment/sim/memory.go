package sim

import (
	"github.com/utilcache/utilcache/internal/experiment/policy"
	"github.com/utilcache/utilcache/internal/experiment/scenario"
)

// Jobs returns how many of a sweep's runs fit in memory at once, up to most.
// It refuses a sweep whose largest run does not fit alone.
func Jobs(w *scenario.Sweep, o policy.Options, most int) (int, error) {
	s := w.Largest()
	// The first scenario and the results stay until the sweep ends.
	kept, run := s.Bytes()+w.ResultBytes(), 0.0
	shared, stream := s.TraceBytes()
	for _, name := range w.Options.Policies {
		bytes := policy.Bytes(s, name, o) + stream
		if len(w.Points) > 1 {
			bytes += s.Bytes() - shared
		}
		if err := scenario.Fit("a run of "+name, kept+bytes, "use fewer contents, slots or caches"); err != nil {
			return 0, err
		}
		run = max(run, bytes)
	}
	return int(max(1, min((scenario.Room()-kept)/run, float64(most)))), nil
}
