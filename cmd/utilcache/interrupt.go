package main

import (
	"bytes"
	"context"
	"io"
	"os"
	"os/signal"
	"sync"
	"syscall"
	"time"
)

var (
	// attached is held by a command while it has something that would outlast its process. It must not wait on a pipe but through abandon.
	attached sync.Mutex
	// impatience ends after a second interrupt.
	impatience, losePatience = context.WithCancel(context.Background())
)

// watchInterrupts returns a context that ends at the first SIGINT or SIGTERM, upon which a command
// prints what it has and clears up. A second ends the process, as soon as nothing is attached.
func watchInterrupts() context.Context {
	const (
		echo  = 50 * time.Millisecond // timeout(1) sends its signal twice
		grace = time.Second           // for a command that was about to end anyway
	)
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM)
	ctx, cancel := context.WithCancel(context.Background())
	go func() {
		<-signals
		first := time.Now()
		// Ctrl-C also ends a reader such as tee, and the next line for it must not kill us before the files are saved.
		signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
		cancel()
		for <-signals; time.Since(first) < echo; {
			<-signals
		}
		time.Sleep(grace)
		losePatience()
		attached.Lock()
		os.Exit(exitInterrupted)
	}()
	return ctx
}

// whileAttached keeps a second interrupt from ending the process before work has cleared up.
func whileAttached(work func() error) error {
	attached.Lock()
	defer attached.Unlock()
	return work()
}

// abandon waits for a call that may block on a pipe, which nothing can interrupt, until ctx ends.
func abandon[T any](ctx context.Context, call func() (T, error)) (none T, _ error) {
	if err := ctx.Err(); err != nil {
		return none, err
	}
	var result T
	done := make(chan error, 1)
	go func() {
		var err error
		result, err = call()
		done <- err
	}()
	select {
	case err := <-done:
		return result, err
	case <-ctx.Done():
		return none, ctx.Err()
	}
}

// impatientWriter abandons a write that blocks.
type impatientWriter struct{ io.Writer }

func (w impatientWriter) Write(data []byte) (int, error) {
	data = bytes.Clone(data) // the write may outlast the call
	return abandon(impatience, func() (int, error) { return w.Writer.Write(data) })
}
