package policy

import "github.com/utilcache/utilcache/internal/experiment/scenario"

// room is the size of an exact cache. Each evicts until a newcomer's weight fits in the limit. Under a
// byte budget a content weighs its bytes, and otherwise 1, so that no policy needs a rule for each.
type room struct {
	scenario *scenario.Scenario
	inBytes  bool
	limit    int64
	most     int // contents at once
}

// room leaves out the slots that the catalogue could never fill.
func (w *world) room(node int) room {
	most := min(w.Most(node), w.Contents)
	if w.CacheSize > 0 {
		return room{w.Scenario, true, int64(w.CacheSize), most}
	}
	return room{w.Scenario, false, int64(most), most}
}

func (r *room) weight(content int32) int64 {
	if !r.inBytes {
		return 1
	}
	return r.scenario.Size(content)
}

// saving returns what a hit on a content of some cost saves, for each unit of the room that it takes.
func (r *room) saving(content int32, cost float64) float64 {
	if r.scenario.Options.PerByte {
		return cost * float64(r.scenario.Size(content)/r.weight(content))
	}
	return cost / float64(r.weight(content))
}
