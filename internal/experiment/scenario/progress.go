package scenario

import (
	"fmt"
	"io"
	"os"
	"sync/atomic"
	"time"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"
)

// Progress is a bar that counts requests, or plans. A nil one does nothing, and a new one only counts.
type Progress struct {
	done atomic.Int64
	bar  *progressbar.ProgressBar
}

// IsTerminal reports whether a line of w can be drawn again.
func IsTerminal(w io.Writer) bool {
	file, ok := w.(*os.File)
	return ok && term.IsTerminal(int(file.Fd())) && os.Getenv("TERM") != "dumb"
}

// StartProgress draws a bar on w until Stop. It returns nil unless w is a terminal.
func StartProgress(w io.Writer, total int64, unit string) *Progress {
	if !IsTerminal(w) {
		return nil
	}
	return &Progress{bar: progressbar.NewOptions64(total, progressbar.OptionSetWriter(w), progressbar.OptionFullWidth(),
		progressbar.OptionThrottle(200*time.Millisecond), progressbar.OptionShowIts(), progressbar.OptionSetItsString(unit), progressbar.OptionClearOnFinish())}
}

// Add counts requests as done. Any goroutine may call it.
func (p *Progress) Add(requests int) {
	if p == nil {
		return
	}
	if p.done.Add(int64(requests)); p.bar != nil {
		_ = p.bar.Add(requests) // a bar that cannot be drawn is no reason to stop
	}
}

// Stage shows beside the bar how far some work has come that the bar does not count. A total of 0 ends it.
func (p *Progress) Stage(name string, done, total int) {
	switch {
	case p == nil || p.bar == nil:
	case total == 0:
		p.bar.Describe("")
	case done%(total/100+1) == 0:
		p.bar.Describe(fmt.Sprintf("%s %d%%", name, 100*done/total))
	}
}

// Done returns the count so far.
func (p *Progress) Done() int64 { return p.done.Load() }

// Stop erases the bar.
func (p *Progress) Stop() {
	if p != nil {
		_ = p.bar.Finish()
	}
}
