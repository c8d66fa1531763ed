package trace

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/dustin/go-humanize/english"

	"github.com/utilcache/utilcache/internal/base/textfile"
)

// The roles of a table's columns.
const (
	contentColumn = iota
	consumerColumn
	producerColumn
	timeColumn
	sizeColumn
	costColumn
	opColumn
	ttlColumn
	countColumn
	statusColumn
	vhostColumn
	roleCount
)

var roleNames = [roleCount]string{"content", "consumer", "producer", "time", "size", "cost", "op", "ttl", "count", "status", "vhost"}

// vocabulary holds the titles that each role may have, as textfile.Fold spells them. One
// that is the role's own name beats the others.
type vocabulary [roleCount][]string

// usualTitles mark a line as the header, wherever it stands.
var usualTitles = vocabulary{
	contentColumn:  {"content", "contentid", "contentname", "name", "id", "object", "objectid", "key", "url"},
	consumerColumn: {"consumer", "consumerid", "receiver"},
	producerColumn: {"producer", "producerid"},
	timeColumn:     {"time", "timestamp", "optime"},
}

// otherTitles count only where no usual title names the content, so that they
// never change such a table's requests. Those from the size on always count.
var otherTitles = vocabulary{
	contentColumn: {"objid", "obj", "oid", "objname", "objectname", "objectkey", "cachekey", "item", "itemid", "uri", "requesturi", "requesturl"},
	timeColumn:    {"clocktime", "realtime", "requesttimestamp", "ts"},
	sizeColumn:    {"size", "objsize", "objectsize", "contentsize", "contentlength", "valuesize", "bytes"},
	costColumn:    {"cost"},
	opColumn:      {"op", "operation", "optype", "opcode", "command", "method"},
	ttlColumn:     {"ttl", "timetolive"},
	countColumn:   {"opcount"},
	statusColumn:  {"status", "statuscode", "httpstatus", "scstatus"},
	// A column called host is as often the client.
	vhostColumn: {"vhost", "virtualhost", "servername", "httphost", "cshost"},
}

func (v *vocabulary) has(cell string) bool {
	name, _ := heading(cell)
	return slices.ContainsFunc(v[:], func(titles []string) bool { return slices.Contains(titles, name) })
}

// reference is a column as the user names it. The zero value names nothing.
type reference struct {
	title  string
	number int     // from 1
	unit   float64 // 0 leaves it to the column's title
	none   bool    // the role has no column, whatever the titles say
}

// naming is --columns, parsed.
type naming [roleCount]reference

func (n *naming) given() bool { return *n != naming{} }

func (n *naming) titles() (titles []string) {
	for _, ref := range n {
		if ref.title != "" {
			titles = append(titles, ref.title)
		}
	}
	return titles
}

func parseNaming(text string) (n naming, err error) {
	if strings.TrimSpace(text) == "" {
		return n, nil
	}
	for pair := range strings.SplitSeq(text, ",") {
		name, column, _ := strings.Cut(pair, "=")
		bare, unit := heading(name)
		role := slices.Index(roleNames[:], bare)
		column = strings.TrimSpace(column)
		number, notNumber := strconv.Atoi(column)
		switch {
		case column == "":
			return n, fmt.Errorf("%q names no column; write pairs such as content=lbn,time=2", pair)
		case role < 0:
			return n, fmt.Errorf("a column is the %s, not the %q", english.WordSeries(roleNames[:], "or"), name)
		case n[role] != reference{}:
			return n, fmt.Errorf("the %s is named twice", roleNames[role])
		case column == "none" && role == contentColumn:
			return n, fmt.Errorf("%q leaves no requests", pair)
		case column == "none":
			n[role].none = true
		case notNumber != nil:
			n[role] = reference{title: column, unit: unit}
		case number < 1:
			return n, fmt.Errorf("%q: columns are numbered from 1", pair)
		default:
			n[role] = reference{number: number, unit: unit}
		}
	}
	return n, nil
}

// matches returns the columns that have one of the titles, but for those that are taken.
func matches(header, titles []string, taken []int) (found []int) {
	for i, cell := range header {
		if name, _ := heading(cell); (slices.Contains(titles, name) || slices.Contains(titles, textfile.Fold(cell))) && !slices.Contains(taken, i) {
			found = append(found, i)
		}
	}
	return found
}

// titled returns the columns that the user's title names. Its exact spelling beats others.
func titled(header []string, name string) []int {
	found := matches(header, []string{textfile.Fold(name)}, nil)
	if exact := slices.DeleteFunc(slices.Clone(found), func(i int) bool { return header[i] != name }); len(exact) > 0 {
		return exact
	}
	return found
}

// bind gives each role its column: the user's, or else the one with its title.
// example is the header or, with none, the first row.
func (l *layout) bind(named *naming, example []string) error {
	for role, ref := range named {
		l.columns[role] = ref.number - 1
		if ref.number > l.width {
			return fmt.Errorf("the trace has no column %d for the %s; %s", ref.number, roleNames[role], choices(example))
		}
		if ref.title == "" {
			continue
		}
		switch found := titled(l.header, ref.title); len(found) {
		case 0:
			return fmt.Errorf("no column has the title %q; %s", ref.title, choices(example))
		case 1:
			l.columns[role] = found[0]
		default:
			return l.ambiguous(role, found)
		}
	}
	taken := l.columns
	usual := len(matches(l.header, usualTitles[contentColumn], nil)) > 0 && len(matches(l.header, otherTitles[ttlColumn], nil)) == 0
	for role, ref := range named {
		if ref != (reference{}) {
			continue
		}
		found := l.candidates(role, &usualTitles, taken[:])
		if len(found) == 0 && (!usual || role >= sizeColumn) {
			found = l.candidates(role, &otherTitles, taken[:])
		}
		if len(found) == 1 {
			l.columns[role] = found[0]
		} else if len(found) > 1 && role != sizeColumn {
			return l.ambiguous(role, found)
		}
	}
	for role, at := range l.columns {
		l.optional[role], l.units[role] = role >= sizeColumn && named[role] == reference{}, named[role].unit
		if at >= 0 && at < len(l.header) && role != costColumn {
			_, unit := heading(l.header[at])
			l.units[role] = cmp.Or(l.units[role], unit)
		}
	}
	return nil
}

func (l *layout) candidates(role int, v *vocabulary, taken []int) []int {
	if own := matches(l.header, roleNames[role:role+1], taken); len(own) > 0 && slices.Contains(v[role], roleNames[role]) {
		return own
	}
	return matches(l.header, v[role], taken)
}

func (l *layout) ambiguous(role int, found []int) error {
	var titles, flags []string
	for _, i := range found {
		titles, flags = append(titles, strconv.Quote(l.header[i])), append(flags, fmt.Sprintf("%s=%d", roleNames[role], i+1))
	}
	return fmt.Errorf("%s could each be the %s; choose with --columns %s", english.WordSeries(titles, "and"), roleNames[role], english.WordSeries(flags, "or"))
}

// choices lists columns by number, each with its title or its first value.
func choices(cells []string) string {
	const most = 40
	var items []string
	for i, cell := range cells[:min(len(cells), most)] {
		items = append(items, fmt.Sprintf("%d %.40q", i+1, cell))
	}
	if len(cells) > most {
		items = append(items, "more")
	}
	return "the choices are " + english.WordSeries(items, "and")
}
