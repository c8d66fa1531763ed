package topology

import (
	"fmt"
	"iter"
	"slices"
	"strings"

	"golang.org/x/text/unicode/norm"

	"github.com/utilcache/utilcache/internal/base/textfile"
)

const (
	headRows  = 200 // tell the separator
	maxTitles = 10  // rows above the header or the first link
)

// textRow is a line that is not blank. A comment's text lacks its mark.
type textRow struct {
	line    int
	text    string
	comment bool
}

func edgeListRows(text string) iter.Seq[textRow] {
	return func(yield func(textRow) bool) {
		line := 0
		for row := range strings.Lines(text) {
			line++
			// A leading tab is an empty cell, as above a column of row numbers.
			row = strings.Trim(strings.ReplaceAll(row, "\u00a0", " "), " \r\n")
			bare := strings.TrimLeft(row, " \t,;|\"")
			if bare == "" {
				continue
			}
			first := strings.TrimLeft(row, whiteSpace)
			comment := (first[0] == '#' || first[0] == '%') && !textfile.ErrorCell.MatchString(first)
			if comment {
				row = strings.TrimLeft(first, "#% \t")
			}
			if !yield(textRow{line, row, comment}) {
				return
			}
		}
	}
}

// edgeList is the layout of a file that has one link a row.
type edgeList struct {
	separator string
	header    []string // nil if it has none
	columns   []column
	titles    []textRow
	firstLine int  // of the links
	weighted  bool // a third column with no title was read
}

// readEdgeList reads NetworkX's edge lists, and tables of links such as CSV.
func readEdgeList(d *draft, text string) error {
	list, err := d.layOut(text)
	if err != nil {
		return err
	}
	for row := range edgeListRows(text) {
		if row.comment || row.line < list.firstLine {
			continue
		}
		cells, closed := splitRow(row.text, list.separator)
		if !closed {
			return errorAt(row.line, "a quote or a bracket is not closed in %.60q; is the file cut short?", row.text)
		}
		if len(cells) == 0 || slices.Equal(cells, list.header) { // files joined with cat repeat it
			continue
		}
		values, err := list.values(row, cells)
		if err != nil {
			return err
		}
		for _, id := range []string{values["source"], values["target"]} {
			if textfile.ErrorCell.MatchString(id) {
				return errorAt(row.line, "%.20q is a spreadsheet's error, not a node", id)
			}
			if _, has := d.byID[id]; !has {
				if err := d.addNode(row.line, Node{ID: id}); err != nil {
					return err
				}
			}
		}
		if err := d.addEdge(element{row.line, values}); err != nil {
			return err
		}
	}
	// What passed for a title is a damaged link if it starts with a node.
	for _, title := range list.titles {
		cells, _ := splitRow(title.text, list.separator)
		isNode := func(id string) bool { _, has := d.byID[id]; return has }
		if list.header == nil && len(cells) > 2 && slices.ContainsFunc(cells[:2], isNode) {
			return notALink(title)
		}
		d.skipTitle(title.line, title.text)
	}
	d.noteLookalikes()
	if list.weighted {
		d.Notef("took the third column as routing weights; a header such as source,target,delay makes it delays")
	}
	return nil
}

// noteLookalikes tells of names that may be one node's. Other formats list their
// nodes, so that a misspelt one is unknown; here it would make another.
func (d *draft) noteLookalikes() {
	first := map[string]string{}
	var pairs []string
	for _, node := range d.Nodes {
		folded := strings.TrimSuffix(strings.ToLower(norm.NFKC.String(node.ID)), ".")
		if other, has := first[folded]; has {
			pairs = append(pairs, other+" and "+node.ID)
		}
		first[folded] = node.ID
	}
	if len(pairs) > 0 {
		d.Notef("kept as separate nodes names that differ only in case, Unicode form or a full stop: %.300s", FirstFew(pairs))
	}
}

// layOut finds the separator, the header and the first link.
func (d *draft) layOut(text string) (*edgeList, error) {
	var head []textRow
	var above textRow // the last comment before any other row
	for row := range edgeListRows(text) {
		if !row.comment {
			head = append(head, row)
		} else if len(head) == 0 {
			above = row
		}
		if len(head) == headRows {
			break
		}
	}
	if len(head) == 0 {
		return nil, errorAt(0, "the file has no links")
	}
	list := &edgeList{separator: separatorOf(head)}
	head = head[:min(len(head), maxTitles+1)]
	cellsOf := func(row textRow) []string { cells, _ := splitRow(row.text, list.separator); return cells }

	first := slices.IndexFunc(head, func(row textRow) bool { return columnsOf(cellsOf(row)) != nil })
	header := above
	if first >= 0 {
		header, list.firstLine = head[first], head[first].line+1
	} else if columns := columnsOf(cellsOf(above)); len(columns) < 2 || columns[0].key != "source" || !columns[0].titled {
		header = textRow{} // a comment is a header only if it starts as one
		if first = slices.IndexFunc(head, func(row textRow) bool { return isLink(cellsOf(row)) }); first < 0 {
			return nil, fmt.Errorf("unknown format; known: %s. As an edge list, %w", knownFormats, notALink(head[0]))
		}
		list.firstLine = head[first].line
	}
	list.titles = head[:max(first, 0)]
	if header.line == 0 {
		return list, nil
	}
	list.header = cellsOf(header)
	list.columns = columnsOf(list.header)
	return list, d.checkColumns(header.line, list.header, list.columns)
}

// isLink tells whether a row is a link in a file with no header.
func isLink(cells []string) bool {
	if len(cells) < 2 || cells[0] == "" || cells[1] == "" {
		return false
	}
	return len(cells) == 2 || len(cells) == 3 && (numeric.MatchString(cells[2]) || strings.HasPrefix(cells[2], "{"))
}

func notALink(row textRow) error {
	return errorAt(row.line, "expected two nodes and at most a weight or {attributes}, found %.60q; "+
		"quote names that hold a separator, and name more columns in a header such as source,target,delay,weight", row.text)
}

// values returns a row's attributes.
func (l *edgeList) values(row textRow, cells []string) (map[string]string, error) {
	values := map[string]string{}
	switch {
	case len(cells) == 3 && strings.HasPrefix(cells[2], "{") && len(l.columns) <= 2 && isLink(cells):
		var ok bool
		if values, ok = pythonDict(cells[2]); !ok {
			return nil, errorAt(row.line, "expected attributes as in {'weight': 3}, found %.60q", cells[2])
		}
		values["source"], values["target"] = cells[0], cells[1]
	case l.header == nil && !isLink(cells):
		return nil, notALink(row)
	case l.header == nil:
		values["source"], values["target"], values["weight"] = cells[0], cells[1], cell(cells, 2)
		l.weighted = l.weighted || len(cells) == 3
	case len(cells) > len(l.columns):
		return nil, errorAt(row.line, "%d columns under a header of %d, in %.60q; quote names that hold a separator, and write numbers with a decimal point",
			len(cells), len(l.columns), row.text)
	default:
		for i, text := range cells {
			values[l.columns[i].key] = l.columns[i].withUnit(text)
		}
		if values["source"] == "" || values["target"] == "" {
			return nil, errorAt(row.line, "a link needs both its ends, found %.60q; are its columns parted as the header's are?", row.text)
		}
	}
	return values, nil
}
