package policies

import (
	"math"
	"strings"

	"github.com/utilcache/utilcache/internal/base/sets"
)

// Own is the RankName of every policy file.
const Own = "own"

// IsFile reports whether a name or a path is that of a policy file.
func IsFile(name string) bool { return strings.HasSuffix(name, ".c") }

// own is no twin. It keeps counts and times as bpf/store/own.h does, and says which entries to keep when a store is copied.
var own = Policy{RankName: Own, Rank: &sets.Rank{
	Request: func(c *sets.Clocks, h *sets.History) {
		tick(c)
		setCount(c, h, uint32(min(h.Count, math.MaxUint16-1))+1)
	},
	Worth:     func(c *sets.Clocks, w *sets.Way) uint64 { return thenByAge(uint64(w.Count), c, &w.History) },
	Shown:     func(uint64) float64 { return 0 },
	GhostRows: 4, // for the policy's own words
}}
