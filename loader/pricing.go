package loader

import (
	"fmt"

	"github.com/utilcache/utilcache/internal/base/sets"
	"github.com/utilcache/utilcache/internal/node/datapath"
)

// Pricing is what a node knew of a packet's cost as it decided. A field that does not apply is nil.
type Pricing struct {
	// ULC is a Data's, with the face's cost. For a hit it is what the stored Data came with.
	ULC *uint32 `json:"ulc,omitempty"`
	// EWMA is the name's w̄, before this packet's sample.
	EWMA *float64 `json:"mean_cost,omitempty"`
	// Effective is the result of the policy's gate, such as the coin, for a hit or for the Data of a miss.
	Effective *bool `json:"effective,omitempty"`
}

func pricingOf(e datapath.Event) (p Pricing) {
	if e.HasUlc != 0 {
		p.ULC = new(e.Ulc)
	}
	if e.Ewma != 0 {
		p.EWMA = new(float64(e.Ewma) / sets.CostScale)
	}
	if request := datapath.Request(e.Request); request != datapath.UNGATED {
		p.Effective = new(request == datapath.EFFECTIVE)
	}
	return p
}

// Words gives each field as text, or as "" if it is nil.
func (p Pricing) Words() (ulc, ewma, gate string) {
	if p.ULC != nil {
		ulc = fmt.Sprint(*p.ULC)
	}
	if p.EWMA != nil {
		ewma = fmt.Sprintf("%.1f", *p.EWMA)
	}
	if p.Effective != nil {
		if gate = "effective"; !*p.Effective {
			gate = "noneffective"
		}
	}
	return ulc, ewma, gate
}
