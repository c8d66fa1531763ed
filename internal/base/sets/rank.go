package sets

// Ways is the most that a set holds.
const Ways = 16

// CostScale is what w̄ is multiplied by in a Way.
const CostScale = 256

// History is the requests for one content.
type History struct {
	When         uint32
	Count, Check uint16
}

// Way is a stored content's standing.
type Way struct {
	History
	EWMA uint64
}

// Clocks is what a set knows of its requests as a whole.
type Clocks struct {
	Clock, Span, Epoch uint32
	Burst              int32
	// Shared says that they are a shard's, whose tick takes Stride requests, of which Phase have come.
	Shared        bool
	Stride, Phase uint16
}

// Rank is what a set evicts by. It is struct rank of bpf/policy/rank.h, which explains each field.
type Rank struct {
	Request   func(*Clocks, *History)
	Worth     func(*Clocks, *Way) uint64
	Demand    func(*Clocks, *History) uint64
	Bid       func(*Clocks, *Way) uint64
	Missed    func(*Clocks, *History)
	Review    func(*Clocks, *History) bool
	Corrected func(*Clocks)
	Evict     func(c *Clocks, victim *Way, newcomer *History)
	Forget    func(*Clocks, []Way)
	Costs     bool
	// GhostRows is the rows of 8 ghosts in each set, for a rank with Demand. It is a power of two.
	GhostRows int
	// Shown turns a worth into natural units, for people.
	Shown func(worth uint64) float64
}
