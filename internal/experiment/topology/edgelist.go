package topology

import (
	"regexp"
	"slices"
	"strings"

	"golang.org/x/text/unicode/norm"

	"github.com/utilcache/utilcache/internal/base/printable"
	"github.com/utilcache/utilcache/internal/base/textfile"
)

// maxTitles is how many rows may stand above the header or the first link.
const maxTitles = 10

// edgeList is the layout of a file that has one link a row.
type edgeList struct {
	separator byte
	header    textfile.Line
	columns   []column // nil if there is no header
	named     bool     // the header names both ends
	titles    []textfile.Line
	firstLine int // of the links
}

var (
	percentComment = regexp.MustCompile(`\n[ \t]*%+`)
	// Where names may hold spaces, "Router #1" is one.
	commentAfterCells, commentAfterWords = regexp.MustCompile(`\s#(\s|$)`), regexp.MustCompile(`\s#`)
	// spaced matches a row that white space parts well, whatever else it holds: "a b 1,5".
	spaced = regexp.MustCompile(`^[^\s,;|]+\s+[^\s,;|]+(\s+[-+.\d]\S*)?\s*(\s#.*)?$`)
)

// cells drops a closing comment and trailing empty cells. It returns nil if a quote is left open, or past a limit.
func (l *edgeList) cells(row textfile.Line) []string {
	if len(row.Text) > markedBytes {
		return nil
	}
	if comment := commentAfterCells; strings.Contains(row.Text, "#") {
		if l.separator == ' ' {
			comment = commentAfterWords
		}
		row.Text = row.Text[:len(comment.Split(textfile.Mask(row.Text), 2)[0])]
	}
	if cells := trimmed(row.Groups(l.separator)); len(cells) <= maxColumns {
		return cells
	}
	return nil
}

func trimmed(cells []string) []string {
	for len(cells) > 1 && cells[len(cells)-1] == "" {
		cells = cells[:len(cells)-1]
	}
	return cells
}

// readEdgeList reads NetworkX's edge lists, and tables of links such as CSV.
func readEdgeList(d *draft, text string) {
	text = norm.NFC.String(strings.ReplaceAll(text, "\u00a0", " ")) // so that a name is one node however it was typed
	data := percentComment.ReplaceAll([]byte("\n"+text), []byte("\n#"))[1:]
	list := d.layOut(textfile.Sample(data[:min(len(data), markedBytes)]))
	header, widest, weighted := list.cells(list.header), 0, false
	for row := range textfile.Lines(data) {
		if d.line = row.Number; d.err != nil {
			return
		} else if row.Comment || row.Number < list.firstLine {
			continue
		}
		if cells := list.cells(row); cells == nil {
			d.failf("a quote is not closed in %.60q, or the row is past the limit of %d columns or %d KiB", row.Text, maxColumns, markedBytes>>10)
		} else if !slices.Equal(cells, header) { // files joined with cat repeat it
			widest, weighted = max(widest, len(cells)), weighted || list.columns == nil && numeric.MatchString(cell(cells, 2))
			d.readRow(row, cells, list.columns)
		}
	}
	// What passed for a title is a damaged link if it starts with a node.
	for _, title := range list.titles {
		isNode := func(id string) bool { _, has := d.byID[id]; return has }
		if cells := list.cells(title); list.columns == nil && len(cells) > 2 && slices.ContainsFunc(cells[:2], isNode) {
			d.failAt(title.Number, notALink, title.Text)
		}
		d.skipTitle(title.Number, title.Text)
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
		d.Notef("kept as separate nodes names that differ only in case, width or a full stop: %s", printable.FirstFew(pairs))
	}
}

// layOut finds the separator, the header and the first link.
func (d *draft) layOut(head, comments []textfile.Line) *edgeList {
	if len(head) == 0 {
		d.failf("the file has no links")
		return &edgeList{}
	}
	list := &edgeList{separator: ' ', firstLine: head[0].Number}
	found, _ := textfile.Separator(head, textfile.Separators)
	if slices.ContainsFunc(head, func(row textfile.Line) bool { return len(row.Groups(found)) > 1 && !spaced.MatchString(row.Text) }) {
		list.separator = found
	}
	width := func(i int) int { return len(list.cells(head[min(i, len(head)-1)])) }
	head = head[:min(len(head), maxTitles+2)]
	first := slices.IndexFunc(head, func(row textfile.Line) bool { return isLink(list.cells(row)) })
	for i, row := range head[:min(len(head), maxTitles+1)] {
		columns := columnsOf(row, list.separator)
		// A header that names both ends is preferred, and two columns below a link are another link.
		if !list.named && hasEnds(columns) || list.columns == nil && isHeader(columns, width(i+1)) && (i <= first || len(columns) > 2) {
			list.header, list.columns, list.named, list.titles, list.firstLine = row, columns, hasEnds(columns), head[:i], row.Number+1
		}
	}
	for _, row := range slices.Backward(comments) {
		row.Text = label.ReplaceAllString(row.Text, "")
		for _, separator := range []byte{list.separator, ',', ' '} {
			if columns := columnsOf(row, separator); list.columns == nil && row.Number < head[0].Number && isCommentedHeader(columns, width(0)) {
				list.header, list.columns, list.named = row, columns, hasEnds(columns)
			}
		}
	}
	switch {
	case list.columns != nil:
		d.checkColumns(list.header.Number, list.columns)
	case first < 0 || first > maxTitles:
		d.failf("unknown format; known: %s. As an edge list, line %d: "+notALink, knownFormats, head[0].Number, head[0].Text)
	default:
		list.titles, list.firstLine = head[:first], head[first].Number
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

func (d *draft) readRow(row textfile.Line, cells []string, columns []column) {
	v := attributes{}
	switch {
	case len(cells) == 3 && strings.HasPrefix(cells[2], "{") && len(columns) <= 2 && isLink(cells):
		if !readPythonDict(cells[2], v) {
			d.failf("expected attributes as in {'weight': 3}, found %.60q", cells[2])
		}
		v["source"], v["target"] = cells[0], cells[1]
	case columns == nil && !isLink(cells):
		d.failf(notALink, row.Text)
	case columns == nil:
		v["source"], v["target"], v["weight"] = cells[0], cells[1], cell(cells, 2)
	case len(cells) > len(columns):
		d.failf("%d columns under a header of %d, in %.60q; quote names that hold a separator, and write numbers with a decimal point", len(cells), len(columns), row.Text)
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
			d.failf("a link needs both its ends, found %.60q; are its columns parted as the header's are?", row.Text)
		} else if textfile.ErrorCell.MatchString(id) {
			d.failf("%.20q is a spreadsheet's error, not a node", id)
		}
		d.mention(Node{ID: id})
	}
	d.readEdge(v)
}

var (
	pythonString = regexp.MustCompile(`'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"`)
	numpyScalar  = regexp.MustCompile(`(?:np|numpy)\.\w+\(([^()]*)\)`)
	// In a string, these would pass for the dictionary's own. No attribute that is read has them but by mistake.
	pythonMarks = regexp.MustCompile(`[^\pL\d.+-]`)
)

// readPythonDict adds the entries of a dictionary as Python prints it, by lower-case key.
func readPythonDict(text string, entries attributes) bool {
	text = pythonString.ReplaceAllStringFunc(text, func(quoted string) string { return pythonMarks.ReplaceAllString(quoted, " ") })
	inner, ended := strings.CutSuffix(numpyScalar.ReplaceAllString(text[1:], "$1"), "}")
	for _, pair := range (textfile.Line{Text: inner}).Groups(',') {
		key, value, found := strings.Cut(pair, ":")
		if ended = ended && (found || pair == ""); strings.TrimSpace(value) != "None" {
			entries[strings.ToLower(strings.TrimSpace(key))] = strings.TrimSpace(value)
		}
	}
	return ended
}
