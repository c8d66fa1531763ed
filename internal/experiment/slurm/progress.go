package slurm

import (
	"fmt"
	"io"

	"github.com/utilcache/utilcache/internal/experiment/scenario"
)

// counts is where the parts that are not done stand.
type counts struct {
	running, waiting, failed int
	reason                   string // for which the first waits
}

func count(tasks map[int]task, undone []int) (c counts) {
	for _, part := range undone {
		switch t := tasks[part]; {
		case t.state == "COMPLETED":
		case t.ended():
			c.failed++
		case t.state == "RUNNING", t.state == "COMPLETING":
			c.running++
		default:
			if c.waiting++; c.reason == "" && t.reason != "None" {
				c.reason = t.reason
			}
		}
	}
	return c
}

func (c counts) String() (text string) {
	if c.failed > 0 {
		text += fmt.Sprintf(", %d failed", c.failed)
	}
	if c.running > 0 {
		text += fmt.Sprintf(", %d running", c.running)
	}
	if c.waiting > 0 {
		text += fmt.Sprintf(", %d waiting", c.waiting)
	}
	if c.reason != "" {
		text += " (" + c.reason + ")"
	}
	return text
}

// statusLine rewrites one line of a terminal, and adds a line to a log for each change.
type statusLine struct {
	log  io.Writer
	last string
}

func (s *statusLine) show(text string) {
	switch {
	case text == s.last:
	case scenario.IsTerminal(s.log):
		fmt.Fprint(s.log, "\r\x1b[K", text)
	default:
		fmt.Fprintln(s.log, text)
	}
	s.last = text
}

func (s *statusLine) end() {
	if s.last != "" && scenario.IsTerminal(s.log) {
		fmt.Fprintln(s.log)
	}
	s.last = ""
}
