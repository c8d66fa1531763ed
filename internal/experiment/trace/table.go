package trace

import (
	"bytes"
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"

	"github.com/utilcache/utilcache/internal/base/textfile"
)

const (
	maxSize  = 1 << 40
	maxCount = 1 << 24
	// maxSeconds is in the year 5138, and as milliseconds in 1973.
	maxSeconds = 1e11

	needsColumns = "has several columns but no header that names one content; add a header such as consumer,content,producer,time, choose with --columns, or take whole lines with --trace-format list"
)

// table reads a list or a table without allocating.
type table struct {
	lineReader
	layout
	clock                   clock
	id                      []byte
	cells                   [][]byte
	marks, changes, unknown tally
	actions                 map[string]action // by their spelling here
	doubt                   string            // of a row that may be no request
	requests                int64
}

func (t *table) notes() (notes []string) {
	if t.requests == 0 {
		return nil
	}
	if t.header == nil && t.skip > 0 {
		notes = append(notes, fmt.Sprintf("took the text down to line %d for a title", t.skip))
	}
	for i, cell := range t.header {
		if cell != "" && !slices.Contains(t.columns[:], i) {
			notes = append(notes, fmt.Sprintf("ignored the column %q", cell))
		}
	}
	notes = slices.Concat(notes, t.marks.notes("skipped the marks * of a LIRS trace", "line"), t.clock.notes(),
		t.changes.notes("took writes and deletions for no requests; --columns op=none counts them", "line"),
		t.unknown.notes("took unknown operations for reads", "line"))
	if !t.list && t.columns[ttlColumn] >= 0 && t.columns[timeColumn] < 0 {
		notes = append(notes, "ignored the TTLs, since no column gives the time")
	}
	if at := t.columns[costColumn]; !t.list && at >= 0 && t.optional[costColumn] {
		notes = append(notes, fmt.Sprintf("took each content's cost from the column %q; --columns cost=none ignores it", t.header[at]))
	}
	if t.doubt != "" {
		notes = append(notes, t.doubt)
	}
	return notes
}

func (t *table) next() (found row, err error) {
	for len(found.content) == 0 {
		text, err := t.nextLine()
		switch {
		case err != nil:
			return row{}, err
		case t.line <= t.skip:
		case t.list && string(bytes.TrimSpace(text)) == "*":
			t.marks.add(t.line)
		case t.list:
			found.content, err = t.parseID(bytes.TrimSpace(text))
		default:
			err = t.parseRow(text, &found)
		}
		if err != nil {
			return row{}, fmt.Errorf("line %d: %w", t.line, err)
		}
	}
	found.line = t.line
	if t.requests++; t.doubt == "" {
		t.checkLabel(t.cells[0])
	}
	return found, nil
}

// checkLabel notes a title or a spreadsheet's sum. Either could be an id, so it stays a request.
func (t *table) checkLabel(cell []byte) {
	isTotal := len(cell) == len("total") && bytes.EqualFold(cell, []byte("total"))
	if isTotal || t.requests == 1 && t.list && otherTitles.has(string(cell)) {
		t.doubt = fmt.Sprintf("took line %d for a request, though it begins with %q; if it is none, put # before it", t.line, cell)
	}
}

func (t *table) parseID(text []byte) (id []byte, err error) {
	whole, mistake := t.wholeLines || text[0] == '"', checkCell(text)
	if t.cells, err = textfile.Split(t.cells[:0], text, 0); err != nil || mistake != nil {
		return nil, cmp.Or(mistake, err)
	}
	// Names and URLs may hold commas and semicolons; in anything else they part columns.
	if id = t.cells[0]; !whole && !plainID(id) {
		return nil, fmt.Errorf("%.200q %s", id, needsColumns)
	}
	return id, nil
}

// parseRow finds no content in a header that is repeated, as in joined files.
func (t *table) parseRow(text []byte, found *row) (err error) {
	if t.cells, err = textfile.Split(t.cells[:0], text, t.separator); err != nil {
		return err
	}
	// A separator inside a cell would shift those after it. Rows of spaces with no header often end in free text.
	if (t.header != nil || t.separator != ' ') && slices.ContainsFunc(t.cells[min(t.width, len(t.cells)):], func(extra []byte) bool { return len(extra) > 0 }) {
		return fmt.Errorf("%d cells in a table of %d columns; put a cell that holds %q in quotes", len(t.cells), t.width, t.separator)
	}
	var cells [roleCount][]byte
	repeated := t.header != nil
	for role, at := range t.columns {
		switch {
		case at < 0:
		case at < len(t.cells) && len(t.cells[at]) > 0:
			cells[role] = t.cells[at]
			if err := checkCell(cells[role]); err != nil {
				return err
			}
			repeated = repeated && (t.optional[role] || string(cells[role]) == t.header[at])
		case role < sizeColumn:
			return fmt.Errorf("the %s is missing", roleNames[role])
		}
	}
	if repeated {
		return nil
	}
	found.content, found.consumer, found.producer = cells[contentColumn], cells[consumerColumn], cells[producerColumn]
	if found.timed = cells[timeColumn] != nil; found.timed {
		if found.time, err = t.elapsed(cells[timeColumn]); err != nil {
			return err
		}
	}
	if t.columns[opColumn] >= 0 {
		found.action, found.mutable = t.parseAction(cells[opColumn]), true
	}
	if t.columns[statusColumn] >= 0 && found.action == lookup {
		found.action, found.mutable = answered(cells[statusColumn]), true
	}
	if cells[vhostColumn] != nil {
		t.id = appendURL(t.id[:0], cells[vhostColumn], found.content)
		found.content = t.id
	}
	return t.parseAmounts(&cells, found)
}

func (t *table) parseAction(cell []byte) action {
	if t.actions == nil && t.header != nil {
		t.actions = legend(t.header[t.columns[opColumn]])
	}
	a, known := t.actions[string(cell)]
	if !known {
		a, known = actions[textfile.Fold(string(cell))]
	}
	if !known {
		t.unknown.add(t.line)
	} else if a != lookup {
		t.changes.add(t.line)
	}
	return a
}

func (t *table) parseAmounts(cells *[roleCount][]byte, found *row) error {
	found.size, found.sized, found.costed = unstated, t.columns[sizeColumn] >= 0, t.columns[costColumn] >= 0
	for _, role := range []int{sizeColumn, costColumn, ttlColumn, countColumn} {
		cell := cells[role]
		if blank := cell == nil || string(cell) == "-"; t.columns[role] < 0 ||
			blank && (role != costColumn || found.action != lookup) || role == ttlColumn && (!found.timed || cell[0] == '-') {
			continue
		}
		x, ok := parseAmount(cell, t.separator, cmp.Or(t.units[role], 1), math.MaxFloat64)
		var want string
		switch role {
		case sizeColumn:
			found.size, want = int64(math.Round(x)), "a whole number of bytes up to 1 TiB"
			// Three decimals on a number of bytes can only be thousands.
			ok = ok && x <= maxSize && (t.units[role] > 1 || x == math.Trunc(x) && (len(cell) < 5 || cell[len(cell)-4] != '.' || bytes.ContainsAny(cell, "eE")))
		case costColumn:
			found.cost, want = x, "a number from 0 to 16777216"
			ok = ok && x <= MaxCost
		case ttlColumn:
			found.ttl, found.mutable, want = x, true, "a number of seconds"
		case countColumn:
			found.repeats, want = int(x)-1, "a whole number up to 16777216"
			ok = ok && x <= maxCount && x == math.Trunc(x)
		}
		if !ok {
			return fmt.Errorf("%s %q is not %s, in plain digits; mend it, or ignore the column with --columns %[1]s=none", roleNames[role], cell, want)
		}
	}
	return nil
}

func checkCell(cell []byte) error {
	if len(cell) > 0 && cell[0] == '#' && textfile.ErrorCell.Match(cell) {
		return fmt.Errorf("%.20q is a spreadsheet's error; mend the row or remove it", cell)
	}
	return nil
}

func (t *table) elapsed(cell []byte) (float64, error) {
	const orIgnore = "ignore the times with --columns time=none"
	now, ok := parseMoment(cell, t.separator != ',')
	unit := cmp.Or(t.units[timeColumn], 1)
	if now.dated {
		unit = 1
	}
	elapsed := t.clock.since(now) * unit
	switch {
	case !ok || math.IsNaN(elapsed) || math.IsInf(elapsed, 0):
		return 0, fmt.Errorf("time %q is neither a number nor a date such as 2024-01-31T12:00:00Z; rewrite it, or %s", cell, orIgnore)
	case now.dated != t.clock.first.dated:
		return 0, fmt.Errorf("time %q mixes dates and numbers", cell)
	case now.whole >= maxSeconds && !now.dated && t.units[timeColumn] == 0:
		return 0, fmt.Errorf("time %q is too large for seconds; if it is in milliseconds, say so with --columns time_ms=%d, or likewise time_us, time_ns or time_s", cell, t.columns[timeColumn]+1)
	case elapsed < t.clock.last && t.columns[opColumn] >= 0 && t.clock.last-elapsed <= 1:
		// A cache's threads log a little out of order.
		t.clock.early++
		return t.clock.last, nil
	case elapsed < t.clock.last:
		return 0, fmt.Errorf("time %q is before that of the row above; sort the trace by time, or %s", cell, orIgnore)
	}
	t.clock.last = elapsed
	return elapsed, nil
}

// parseAmount reads a number of some unit, and returns it if it is from 0 to most.
func parseAmount(cell []byte, separator byte, unit, most float64) (float64, bool) {
	// 1.000 and 1,000 are a thousand in some countries, and one in others. Semicolons go with decimal commas.
	thousands := byte(',')
	if separator == ';' {
		thousands = '.'
	}
	if at := len(cell) - 4; at > 0 && at <= 3 && cell[at] == thousands && cell[0] != '0' && !bytes.ContainsAny(cell, "eE") {
		return 0, false
	}
	x, ok := parseNumber(cell, separator != ',')
	return x * unit, ok && x >= 0 && x*unit <= most
}

func parseNumber(cell []byte, decimalComma bool) (float64, bool) {
	if len(cell) == 0 || string(cell) == "-" { // so common that strconv's error would be slow
		return 0, false
	}
	if at := bytes.IndexByte(cell, ','); at >= 0 && decimalComma {
		cell[at] = '.'
		defer func() { cell[at] = ',' }()
	}
	x, err := strconv.ParseFloat(string(cell), 64)
	return x, err == nil
}
