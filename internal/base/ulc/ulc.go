// Package ulc holds what nodes, generators and the simulator agree on about upstream link cost,
// and follows it as it changes.
package ulc

import "fmt"

// DefaultAlpha is the weight of a new sample in w̄.
const DefaultAlpha = 0.25

// CheckType refuses a link-layer field that cannot carry ULC.
func CheckType(typ int) error {
	const lowest, highest = 852, 956 // above the fields that have a meaning
	if typ < lowest || typ > highest || typ%4 != 0 {
		return fmt.Errorf("ULC type %d is not one that peers ignore; use a multiple of 4 from %d to %d", typ, lowest, highest)
	}
	return nil
}
