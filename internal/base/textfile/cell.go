package textfile

import "regexp"

// ErrorCell matches text that starts with what a spreadsheet writes for a failed formula.
// It looks like a comment, but stands for a value that is lost.
var ErrorCell = regexp.MustCompile(`^#(N/A|REF!|VALUE!|NAME\?|DIV/0!|NUM!|NULL!)`)
