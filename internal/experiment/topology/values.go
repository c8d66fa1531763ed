package topology

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"unicode"
)

// parser keeps the first error, as bufio.Scanner does, so that a reader need only stop at it.
type parser struct {
	line int // that is being read; 0 for what is generated, or is about the whole file
	err  error
}

func (p *parser) failf(format string, args ...any) { p.failAt(p.line, format, args...) }

func (p *parser) failAt(line int, format string, args ...any) {
	if p.err != nil {
		return
	}
	if p.err = fmt.Errorf(format, args...); line > 0 {
		p.err = fmt.Errorf("line %d: %w", line, p.err)
	}
}

// number parses a finite decimal. A comma could be a decimal or a thousands mark.
func (p *parser) number(what, text string) float64 {
	value, err := strconv.ParseFloat(strings.TrimSpace(text), 64)
	if strings.Contains(text, ",") {
		p.failf("%s %.40q is ambiguous; write numbers with a decimal point and no commas", what, text)
	} else if err != nil || math.IsNaN(value) || math.IsInf(value, 0) {
		p.failf("%s %.40q is not a number", what, text)
	}
	return value
}

// amount parses a number from 0 to limit.
func (p *parser) amount(what, text string, limit float64) float64 {
	value := p.number(what, text)
	if value < 0 {
		p.failf("%s %s is negative", what, text)
	} else if value > limit {
		p.failf("%s %s is past the limit of %.0f", what, text, limit)
	}
	return value
}

func (p *parser) whole(what, text string, limit float64) float64 {
	value := p.amount(what, text, limit)
	if value != math.Trunc(value) {
		p.failf("%s %s is not a whole number", what, text)
	}
	return value
}

const maxDelay = 3_600_000 // ms

// units has a million for the usual one of each attribute: ms and km.
var units = map[string]map[string]float64{
	"delay": {
		"s": 1e9, "sec": 1e9, "seconds": 1e9, "ms": 1e6, "msec": 1e6, "milliseconds": 1e6,
		"us": 1e3, "\u00b5s": 1e3, "\u03bcs": 1e3, "usec": 1e3, "microseconds": 1e3, "ns": 1, "nanoseconds": 1,
	},
	"length": {"km": 1e6, "kilometres": 1e6, "kilometers": 1e6, "m": 1e3, "metres": 1e3, "meters": 1e3, "mi": 1609344, "miles": 1609344},
}

func cutUnit(text string) (digits, unit string) {
	digits = strings.TrimRightFunc(text, unicode.IsLetter)
	return strings.TrimSpace(digits), strings.ToLower(text[len(digits):])
}

// measure parses a delay or a length into its usual unit, which is also that of a bare number.
func (p *parser) measure(what, text string, limit float64) float64 {
	digits, unit := cutUnit(strings.TrimSpace(text))
	if scale := units[what][unit]; scale > 0 {
		return p.amount(what, digits, limit*1e6/scale) * scale / 1e6
	}
	return p.amount(what, strings.ToLower(text), limit)
}
