package scenario

import (
	"fmt"
	"io"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/term"
)

// Progress is a bar that counts requests. A nil one does nothing, and a new one only counts.
type Progress struct {
	done atomic.Int64
	stop func()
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
	file := w.(*os.File)
	quit := make(chan struct{})
	var drawing sync.WaitGroup
	p := &Progress{stop: sync.OnceFunc(func() { close(quit); drawing.Wait() })}
	drawing.Go(func() {
		const eraseLine = "\x1b[K"
		tick := time.NewTicker(200 * time.Millisecond)
		defer tick.Stop()
		for start := time.Now(); ; {
			select {
			case <-quit:
				fmt.Fprint(w, eraseLine)
				return
			case <-tick.C:
				line := bar(p.done.Load(), total, time.Since(start))
				if width, _, err := term.GetSize(int(file.Fd())); err == nil && width > 0 {
					line = line[:min(len(line), width-1)]
				}
				// With the cursor left at the margin, a log line overwrites the bar.
				fmt.Fprint(w, eraseLine, line, "\r")
			}
		}
	})
	return p
}

// Add counts requests as done. Any goroutine may call it.
func (p *Progress) Add(requests int) {
	if p != nil {
		p.done.Add(int64(requests))
	}
}

// Done returns the count so far.
func (p *Progress) Done() int64 { return p.done.Load() }

// Stop erases the bar.
func (p *Progress) Stop() {
	if p != nil {
		p.stop()
	}
}

func bar(done, total int64, elapsed time.Duration) string {
	const width = 30
	share := min(quotient(float64(done), float64(total)), 1)
	line := fmt.Sprintf("[%-*s] %3.0f%%", width, strings.Repeat("=", int(share*width)), 100*share)
	if share > 0 {
		left := time.Duration(min(elapsed.Seconds()*(1-share)/share, 1e9)) * time.Second
		line += fmt.Sprintf("  %.0f requests/s  %v left", float64(done)/elapsed.Seconds(), left)
	}
	return line
}
