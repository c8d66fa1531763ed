package topology

import (
	"regexp"
	"slices"
	"strings"

	"github.com/utilcache/utilcache/internal/base/printable"
	"github.com/utilcache/utilcache/internal/base/textfile"
)

// maxColumns keeps a file that is no table from being parsed as one.
const maxColumns = 1000

// column is what a header says of a column. An ignored one has no key.
type column struct{ title, key, unit string }

var (
	// Each group is named after its attribute, but for the last, which may be a unit.
	columnTitle = regexp.MustCompile(`^(?:(?P<source>source|src|from|origin)(?:node)?(?:id)?|(?P<target>target|dst|dest|destination|to)(?:node)?(?:id)?|` +
		`(?:link)?(?:(?P<weight>weight|metric)|(?P<cost>cost)|(?:(?P<length>distance|dist|length)|(?P<delay>delay|latency))(?:in)?(\pL*)))$`)
	optional = regexp.MustCompile(`(?i) [(\[](weight|metric|cost|delay|latency)[)\]]`) // as in "source target [weight]"
	label    = regexp.MustCompile(`^\pL+: *`)                                          // as in "# Fields: source target"
)

func columnOf(title string) column {
	name, remark := textfile.Heading(title)
	match := columnTitle.FindStringSubmatch(strings.ReplaceAll(name, "/", ""))
	if match == nil {
		return column{title: title}
	}
	c := column{title, columnTitle.SubexpNames()[1+slices.IndexFunc(match[1:], func(group string) bool { return group != "" })], match[len(match)-1]}
	known := units[c.key]
	if c.unit != "" && known[c.unit] == 0 { // as in delay_jitter
		return column{title: title}
	}
	if known != nil && c.unit == "" && remark != nil {
		c.unit = remark[max(0, slices.IndexFunc(remark, func(w string) bool { return known[w] > 0 }))]
	}
	return c
}

// columnsOf reads a row as titles. It returns nil if none is known, or if the row has a number.
func columnsOf(row textfile.Line, separator byte) (columns []column) {
	if separator == ' ' {
		row.Text = optional.ReplaceAllString(row.Text, " $1")
	}
	cells := trimmed(row.Titles(separator))
	for _, cell := range cells {
		columns = append(columns, columnOf(cell))
	}
	if len(columns) < 2 || !slices.ContainsFunc(columns, titled) ||
		!hasEnds(columns) && slices.ContainsFunc(cells, isValue) {
		return nil
	}
	return columns
}

func titled(c column) bool { return c.key != "" }

func position(columns []column, key string) int {
	return slices.IndexFunc(columns, func(c column) bool { return c.key == key })
}

func hasEnds(columns []column) bool {
	return min(position(columns, "source"), position(columns, "target")) >= 0
}

// isHeader tells a header that does not name both ends from a title or a link,
// given the width of the row below.
func isHeader(columns []column, below int) bool {
	namesValue := slices.ContainsFunc(columns, func(c column) bool { return titled(c) && c.key != "source" && c.key != "target" })
	byPosition := len(columns) > 2 && !titled(columns[0]) && !titled(columns[1]) && namesValue
	return byPosition || len(columns) == below && (namesValue || below > 2)
}

// isCommentedHeader asks for more, since a comment is usually prose: "links from A to B", "sorted by cost".
func isCommentedHeader(columns []column, below int) bool {
	if source := position(columns, "source"); hasEnds(columns) {
		apart := position(columns, "target") - source
		return source == 0 && apart == 1 || len(columns) == below && apart*apart == 1
	}
	if len(columns) != below || len(columns) < 2 {
		return false
	}
	if a, b := columns[0].title, columns[1].title; len(a) == len(b) && a != "" && a[:len(a)-1] == b[:len(b)-1] { // u v, node1 node2
		columns = columns[2:]
	}
	return len(columns) > 0 && !slices.ContainsFunc(columns, func(c column) bool { return !titled(c) })
}

// checkColumns takes the first two columns for the ends if no title names either.
func (d *draft) checkColumns(line int, columns []column) {
	if max(position(columns, "source"), position(columns, "target")) < 0 && !titled(columns[0]) && !titled(columns[1]) {
		columns[0].key, columns[1].key = "source", "target"
	}
	var ignored []string
	for i, c := range columns {
		switch first := position(columns, c.key); {
		case !titled(c):
			ignored = append(ignored, c.title)
		case first < i:
			d.failAt(line, "the columns %.40q and %.40q could each be the %s; rename one", columns[first].title, c.title, c.key)
		case c.unit != "" && units[c.key][c.unit] == 0:
			d.failAt(line, "the column %.40q has no known unit; give one as in delay (ms) or length (km)", c.title)
		}
	}
	if missing := slices.DeleteFunc([]string{"source", "target"}, func(end string) bool { return position(columns, end) >= 0 }); len(missing) > 0 {
		d.failAt(line, "the header has no %s column; a link needs both its ends, as in source,target,delay", strings.Join(missing, " and no "))
	}
	if len(ignored) > 0 {
		d.Notef("ignored the columns %s", printable.FirstFew(ignored))
	}
}

// checkEnds refuses a column of nodes that has the look of delays or weights: it is all numbers
// where the other has none, or has fractions or units where the other has none.
func (d *draft) checkEnds(line int) {
	var numbers, measures [2]int
	links := d.Links[min(1, len(d.Links)/3):] // the first may be a header of unknown titles
	for _, link := range links {
		for end, node := range []int{link.A, link.B} {
			if id := d.Nodes[node].ID; isValue(id) {
				if numbers[end]++; strings.Trim(id, "0123456789") != "" {
					measures[end]++
				}
			}
		}
	}
	for end, name := range []string{"source", "target"} {
		if other := 1 - end; numbers[end] == len(links) && (numbers[other] == 0 || measures[end] > 0 && measures[other] == 0) && len(links) > 0 {
			id := d.Nodes[[]int{links[0].A, links[0].B}[end]].ID
			d.failAt(line, "the source or the target column seems to be missing: every %s is a number, such as %.20s, and so may be a delay or a weight; "+
				"if they are nodes, put a header such as source,target above them", name, id)
		}
	}
}

// isValue reports whether a cell is a number, perhaps with a unit of time.
func isValue(cell string) bool {
	digits, unit := cutUnit(cell)
	return decimal.MatchString(digits) && (unit == "" || units["delay"][unit] > 0)
}

var decimal = regexp.MustCompile(`^[-+]?(\d+[.,]?\d*|\.\d+)(e[-+]\d+)?$`)
