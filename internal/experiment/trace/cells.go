package trace

import (
	"bytes"
	"errors"
	"fmt"
	"strconv"

	"github.com/utilcache/utilcache/internal/base/textfile"
)

// blank reports a comment, or a line of nothing but spaces and separators.
func blank(line []byte) bool {
	if len(line) > 0 && line[0] >= '0' && line[0] <= '9' {
		return false
	}
	line = bytes.TrimSpace(line)
	return len(bytes.TrimLeft(line, ",;|\t \"")) == 0 || line[0] == '#' && !textfile.ErrorCell.Match(line)
}

func plainID(id []byte) bool {
	for _, b := range id {
		switch b {
		case '/':
			return !bytes.ContainsAny(id, "\t ")
		case ',', ';', '|', '\t', ' ':
			return false
		}
	}
	return true
}

// split appends a line's cells, trimmed, and unquoted in place. The separator 0
// gives one cell, and a space stands for any run of white space.
func split(cells [][]byte, line []byte, separator byte) ([][]byte, error) {
	for more := true; more; {
		for len(line) > 0 && (line[0] == ' ' || line[0] == '\t' && separator != '\t') {
			line = line[1:]
		}
		var quoted, cell []byte
		if len(line) > 0 && line[0] == '"' {
			if quoted, line = unquote(line); quoted == nil {
				return cells, errors.New("a quote is not closed on this line")
			}
		}
		cell, more = line, false
		if at := bytes.IndexByte(line, separator); at >= 0 {
			cell, line, more = line[:at], line[at+1:], true
		}
		if cell = bytes.TrimSpace(cell); quoted != nil {
			if len(cell) > 0 {
				return cells, fmt.Errorf("%q follows a closing quote", cell)
			}
			cell = bytes.TrimSpace(quoted)
		}
		cells = append(cells, cell)
	}
	return cells, nil
}

// unquote returns nil if the quote that starts line is not closed.
func unquote(line []byte) (cell, rest []byte) {
	cell = line[:0]
	for i := 1; i < len(line); i++ {
		if line[i] == '"' {
			if i++; i == len(line) || line[i] != '"' {
				return cell, line[i:]
			}
		}
		cell = append(cell, line[i])
	}
	return nil, nil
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
