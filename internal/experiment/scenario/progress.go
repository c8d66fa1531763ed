package scenario

import (
	"io"
	"os"
	"sync/atomic"
	"time"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"
)

// Progress is a bar that counts requests. A nil one does nothing, and a new one only counts.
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
func StartProgress(w io.Writer, total int64) *Progress {
	if !IsTerminal(w) {
		return nil
	}
	return &Progress{bar: progressbar.NewOptions64(total, progressbar.OptionSetWriter(w), progressbar.OptionFullWidth(),
		progressbar.OptionThrottle(200*time.Millisecond), progressbar.OptionShowIts(), progressbar.OptionSetItsString("requests"), progressbar.OptionClearOnFinish())}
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

// Done returns the count so far.
func (p *Progress) Done() int64 { return p.done.Load() }

// Stop erases the bar.
func (p *Progress) Stop() {
	if p != nil {
		_ = p.bar.Finish()
	}
}
