package trace

import (
	"bytes"
	"fmt"
	"math"
	"slices"

	"github.com/utilcache/utilcache/internal/base/textfile"
)

const (
	maxSize = 1 << 40

	needsColumns = "has several columns but no header that names one content; add a header such as consumer,content,producer,time, choose with --columns, or take whole lines with --trace-format list"
)

// table reads a list or a table without allocating, which encoding/csv cannot.
type table struct {
	lineReader
	layout
	clock    clock
	cells    [][]byte
	givenUp  [roleCount]string // why an optional column is no longer read
	marks    tally
	doubt    string // of a row that may be no request
	requests int64
}

func (t *table) sized() bool {
	return !t.list && t.columns[sizeColumn] >= 0 && t.givenUp[sizeColumn] == ""
}

func (t *table) notes() []string {
	if t.requests == 0 {
		return nil
	}
	notes := slices.Concat(t.layout.notes(), t.marks.notes("the marks * of a LIRS trace", "line"))
	if at := t.columns[costColumn]; !t.list && at >= 0 && t.optional[costColumn] && t.givenUp[costColumn] == "" {
		notes = append(notes, fmt.Sprintf("took each content's cost from the column %q; --columns cost=none ignores it", t.header[at]))
	}
	for _, note := range []string{t.givenUp[sizeColumn], t.givenUp[costColumn], t.doubt} {
		if note != "" {
			notes = append(notes, note)
		}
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
			if err = checkCell(bytes.TrimSpace(text)); err != nil {
				break
			}
			found.content, err = t.parseID(text)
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
	whole := t.wholeLines || quoted(text)
	if t.cells, err = split(t.cells[:0], text, 0); err != nil {
		return nil, err
	}
	// Names and URLs may hold commas and semicolons; in anything else they part columns.
	if id = t.cells[0]; !whole && !plainID(id) {
		return nil, fmt.Errorf("%.200q %s", id, needsColumns)
	}
	return id, nil
}

// parseRow finds no content in a header that is repeated, as in joined files.
func (t *table) parseRow(text []byte, found *row) (err error) {
	if t.cells, err = split(t.cells[:0], text, t.separator); err != nil {
		return err
	}
	if err := t.checkWidth(); err != nil {
		return err
	}
	var cells [roleCount][]byte
	repeated := t.header != nil
	for role, at := range t.columns {
		switch {
		case at < 0:
		case at < len(t.cells) && len(t.cells[at]) > 0:
			cells[role] = t.cells[at]
			if err := checkCell(cells[role]); err != nil && !t.optional[role] {
				return err
			}
			repeated = repeated && (t.optional[role] || string(cells[role]) == t.header[at])
		case !t.optional[role]:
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
	if t.columns[costColumn] >= 0 && t.givenUp[costColumn] == "" {
		if found.cost, err = t.parseCost(cells[costColumn]); err != nil {
			return err
		}
		found.costed = t.givenUp[costColumn] == ""
	}
	found.size, err = t.parseSize(cells[sizeColumn])
	return err
}

// checkWidth catches a separator inside a cell, which would shift those after it.
func (t *table) checkWidth() error {
	for _, extra := range t.cells[min(t.width, len(t.cells)):] {
		switch {
		case len(extra) == 0:
		case t.header != nil:
			return fmt.Errorf("%d cells under a header of %d; put a cell that holds %q in quotes", len(t.cells), t.width, t.separator)
		case t.separator != ' ': // such lines often end in free text
			return fmt.Errorf("%d cells among rows of %d; put a cell that holds %q in quotes", len(t.cells), t.width, t.separator)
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

func (t *table) parseCost(cell []byte) (uint32, error) {
	if cost, ok := parseAmount(cell, t.separator != ',', MaxCost); ok {
		return uint32(cost), nil
	}
	return 0, t.giveUp(costColumn, fmt.Errorf("cost %q is not a whole number from 0 to %d, in plain digits", cell, MaxCost))
}

func (t *table) parseSize(cell []byte) (int64, error) {
	if cell == nil || string(cell) == "-" || t.givenUp[sizeColumn] != "" {
		return 0, nil
	}
	if size, ok := parseAmount(cell, t.separator != ',', maxSize); ok {
		return size, nil
	}
	return 0, t.giveUp(sizeColumn, fmt.Errorf("size %q is not a whole number of bytes up to 1 TiB, in plain digits", cell))
}

// giveUp turns a bad cell's error into a note, if its column is optional.
func (t *table) giveUp(role int, err error) error {
	if !t.optional[role] {
		return err
	}
	t.givenUp[role] = fmt.Sprintf("ignored the column %q: line %d: %v", t.header[t.columns[role]], t.line, err)
	return nil
}

func (t *table) elapsed(cell []byte) (float64, error) {
	const orIgnore = "ignore the times with --columns time=none"
	now, ok := parseMoment(cell, t.separator != ',')
	elapsed := t.clock.since(now) * t.timeUnit
	switch {
	case !ok || math.IsNaN(elapsed) || math.IsInf(elapsed, 0):
		return 0, fmt.Errorf("time %q is neither a number nor a date such as 2024-01-31T12:00:00Z; rewrite it, or %s", cell, orIgnore)
	case now.dated != t.clock.first.dated:
		return 0, fmt.Errorf("time %q mixes dates and numbers", cell)
	case elapsed < t.clock.last:
		return 0, fmt.Errorf("time %q is before that of the row above; sort the trace by time, or %s", cell, orIgnore)
	}
	t.clock.last = elapsed
	return elapsed, nil
}
