package topology

import (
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
			// A leading tab is an empty cell, as above a column of row numbers.
			if line, row = line+1, strings.Trim(row, " \r\n"); strings.TrimLeft(row, " \t,;|\"") == "" {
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
	header    textRow
	columns   []column // nil if there is no header
	named     bool     // the header names both ends
	titles    []textRow
	firstLine int // of the links
}

func (l *edgeList) cells(row textRow) []string {
	cells, _ := splitRow(row.text, l.separator)
	return cells
}

// readEdgeList reads NetworkX's edge lists, and tables of links such as CSV.
func readEdgeList(d *draft, text string) {
	text = norm.NFC.String(strings.ReplaceAll(text, "\u00a0", " ")) // so that a name is one node however it was typed
	list := d.layOut(text)
	header, widest, weighted := list.cells(list.header), 0, false
	for row := range edgeListRows(text) {
		if d.line = row.line; d.err != nil {
			return
		} else if row.comment || row.line < list.firstLine {
			continue
		}
		if cells, closed := splitRow(row.text, list.separator); !closed {
			d.failf("a quote or a bracket is not closed in %.60q, or the row is past the limit of %d columns", row.text, maxColumns)
		} else if len(cells) > 0 && !slices.Equal(cells, header) { // files joined with cat repeat it
			widest, weighted = max(widest, len(cells)), weighted || list.columns == nil && numeric.MatchString(cell(cells, 2))
			d.readRow(row, cells, list.columns)
		}
	}
	// What passed for a title is a damaged link if it starts with a node.
	for _, title := range list.titles {
		isNode := func(id string) bool { _, has := d.byID[id]; return has }
		if cells := list.cells(title); list.columns == nil && len(cells) > 2 && slices.ContainsFunc(cells[:2], isNode) {
			d.failAt(title.line, notALink, title.text)
		}
		d.skipTitle(title.line, title.text)
	}
	d.noteLookalikes()
	if weighted {
		d.Notef("took the third column as routing weights; a header such as source,target,delay makes it delays")
	}
	// Rows that all fall short of a title may have lost an end.
	if !list.named || slices.ContainsFunc(list.columns[min(widest, len(list.columns)):], titled) {
		d.checkEnds(list.firstLine)
	}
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
		d.Notef("kept as separate nodes names that differ only in case, width or a full stop: %.300s", FirstFew(pairs))
	}
}

// layOut finds the separator, the header and the first link.
func (d *draft) layOut(text string) *edgeList {
	var head, comments []textRow
	for row := range edgeListRows(text) {
		if !row.comment {
			head = append(head, row)
		} else if len(head) == 0 {
			comments = append(comments[max(0, len(comments)-maxTitles):], row)
		}
		if len(head) == headRows {
			break
		}
	}
	if len(head) == 0 {
		d.failf("the file has no links")
		return &edgeList{}
	}
	list := &edgeList{separator: separatorOf(head), firstLine: head[0].line}
	width := func(i int) int { return len(list.cells(head[min(i, len(head)-1)])) }
	head = head[:min(len(head), maxTitles+2)]
	first := slices.IndexFunc(head, func(row textRow) bool { return isLink(list.cells(row)) })
	for i, row := range head[:min(len(head), maxTitles+1)] {
		columns := columnsOf(row.text, list.separator)
		// A header that names both ends is preferred, and two columns below a link are another link.
		if !list.named && hasEnds(columns) || list.columns == nil && isHeader(columns, width(i+1)) && (i <= first || len(columns) > 2) {
			list.header, list.columns, list.named, list.titles, list.firstLine = row, columns, hasEnds(columns), head[:i], row.line+1
		}
	}
	for _, row := range slices.Backward(comments) {
		row.text = label.ReplaceAllString(row.text, "")
		for _, separator := range []string{list.separator, ",", whiteSpace} {
			if columns := columnsOf(row.text, separator); list.columns == nil && isCommentedHeader(columns, width(0)) {
				list.header, list.columns, list.named = row, columns, hasEnds(columns)
			}
		}
	}
	switch {
	case list.columns != nil:
		d.checkColumns(list.header.line, list.columns)
	case first < 0 || first > maxTitles:
		d.failf("unknown format; known: %s. As an edge list, line %d: "+notALink, knownFormats, head[0].line, head[0].text)
	default:
		list.titles, list.firstLine = head[:first], head[first].line
	}
	return list
}

// isLink tells whether a row is a link in a file with no header.
func isLink(cells []string) bool {
	return cell(cells, 0) != "" && cell(cells, 1) != "" &&
		(len(cells) == 2 || len(cells) == 3 && (numeric.MatchString(cells[2]) || strings.HasPrefix(cells[2], "{")))
}

const notALink = "expected two nodes and at most a weight or {attributes}, found %.60q; " +
	"quote names that hold a separator, and name more columns in a header such as source,target,delay,weight"

func (d *draft) readRow(row textRow, cells []string, columns []column) {
	v := attributes{}
	switch {
	case len(cells) == 3 && strings.HasPrefix(cells[2], "{") && len(columns) <= 2 && isLink(cells):
		if !readPythonDict(cells[2], v) {
			d.failf("expected attributes as in {'weight': 3}, found %.60q", cells[2])
		}
		v["source"], v["target"] = cells[0], cells[1]
	case columns == nil && !isLink(cells):
		d.failf(notALink, row.text)
	case columns == nil:
		v["source"], v["target"], v["weight"] = cells[0], cells[1], cell(cells, 2)
	case len(cells) > len(columns):
		d.failf("%d columns under a header of %d, in %.60q; quote names that hold a separator, and write numbers with a decimal point", len(cells), len(columns), row.text)
	default:
		for i, text := range cells {
			if _, unit := cutUnit(text); unit == "" && text != "" {
				text += columns[i].unit
			}
			v[columns[i].key] = text
		}
	}
	for _, id := range []string{v["source"], v["target"]} {
		if id == "" {
			d.failf("a link needs both its ends, found %.60q; are its columns parted as the header's are?", row.text)
		} else if textfile.ErrorCell.MatchString(id) {
			d.failf("%.20q is a spreadsheet's error, not a node", id)
		}
		d.mention(Node{ID: id})
	}
	d.readEdge(v)
}
