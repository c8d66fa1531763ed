package trace

import (
	"bytes"
	"fmt"
	"time"
)

// moment is a time in seconds, in two parts so that a date keeps its nanoseconds.
type moment struct {
	whole, fraction float64
	dated           bool
}

func momentOf(t time.Time) moment {
	return moment{float64(t.Unix()), float64(t.Nanosecond()) / 1e9, true}
}

var dateLayouts = []string{time.RFC3339, "2006-01-02T15:04:05", time.DateTime, "2006-01-02 15:04:05Z07:00"}

func parseMoment(cell []byte, decimalComma bool) (moment, bool) {
	if bytes.IndexByte(cell, ':') >= 0 {
		for _, layout := range dateLayouts {
			if t, err := time.Parse(layout, string(cell)); err == nil {
				return momentOf(t), true
			}
		}
	}
	seconds, ok := parseNumber(cell, decimalComma)
	return moment{whole: seconds}, ok
}

// clock counts from a trace's first request.
type clock struct {
	started bool
	first   moment
	last    float64
	early   int64 // requests that steady held back
}

func (c *clock) since(now moment) float64 {
	if !c.started {
		c.first, c.started = now, true
	}
	return now.whole - c.first.whole + (now.fraction - c.first.fraction)
}

// steady never falls. It is for formats that programs write a little out of
// order: a server logs a request when it ends, with the time at which it began.
func (c *clock) steady(now moment) float64 {
	if elapsed := c.since(now); elapsed < c.last {
		c.early++
	} else {
		c.last = elapsed
	}
	return c.last
}

func (c *clock) notes() []string {
	if c.early == 0 {
		return nil
	}
	return []string{fmt.Sprintf("kept the file's order, and gave the latest time so far to requests with an earlier one (%d)", c.early)}
}
