package topology

import (
	"fmt"
	"strings"
)

// Options holds the texts of the flags that change how a topology is opened.
// The zero value takes roles and delays from the source.
type Options struct {
	// Consumers and Producers are names or shell patterns of nodes, which take the place of those stated or guessed.
	Consumers, Producers []string
	Roles                string // "everywhere": each node is a cache with a consumer and a producer
	Delays               string // "coordinates": a link's delay follows from the distance between its ends; "stated": not even from its length
}

func (o Options) everywhere() bool  { return strings.EqualFold(o.Roles, "everywhere") }
func (o Options) coordinates() bool { return strings.EqualFold(o.Delays, "coordinates") }
func (o Options) stated() bool      { return strings.EqualFold(o.Delays, "stated") }

// Validate refuses a value that Open does not know.
func (o Options) Validate() error {
	if o.Roles != "" && !o.everywhere() {
		return fmt.Errorf("--roles %q: the only choice is everywhere", o.Roles)
	}
	if o.Delays != "" && !o.coordinates() && !o.stated() {
		return fmt.Errorf("--delays %q: the choices are coordinates and stated", o.Delays)
	}
	return nil
}
