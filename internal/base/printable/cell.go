package printable

import (
	"regexp"
	"strings"
)

// laterFormula finds where a spreadsheet whose locale parts cells by semicolons would
// start a new cell within a label.
var laterFormula = regexp.MustCompile(`(;[ "]*)([-=+@])`)

// Cell keeps a spreadsheet from taking a label for a formula, and a terminal from obeying it.
func Cell(label string) string {
	label = Line(label)
	if strings.IndexAny(strings.TrimSpace(label), "=+-@＝＋－＠") == 0 {
		label = "'" + label
	}
	return laterFormula.ReplaceAllString(label, "$1'$2")
}
