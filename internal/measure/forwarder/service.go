package forwarder

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"time"
)

// service is a process that runs until its forwarder is closed.
type service struct {
	cmd     *exec.Cmd
	logFile string
	ended   chan struct{}
}

// serve starts a service, and waits until the forwarder has a route to prefix.
func (f *Forwarder) serve(ctx context.Context, argv []string, stdin []byte, prefix string) error {
	log, err := os.CreateTemp(f.dir, "log")
	if err != nil {
		return err
	}
	defer log.Close()
	s := &service{cmd: f.command(context.WithoutCancel(ctx), argv), logFile: log.Name(), ended: make(chan struct{})}
	s.cmd.Stdin, s.cmd.Stdout, s.cmd.Stderr = bytes.NewReader(stdin), log, log
	if err := f.ns.Start(s.cmd); err != nil {
		return fmt.Errorf("start %s: %w", argv[0], err)
	}
	go func() {
		_ = s.cmd.Wait() // ProcessState says how it ended
		close(s.ended)
	}()
	f.running = append(f.running, s)

	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for {
		routes, err := f.run(ctx, f.program.listRoutes())
		if err == nil && bytes.Contains(routes.Stdout, []byte(prefix)) {
			return nil
		}
		select {
		case <-s.ended:
			return s.failure(fmt.Errorf("ended with %s", s.cmd.ProcessState))
		case <-ctx.Done():
			return s.failure(fmt.Errorf("gave no route to %s: %w", prefix, errors.Join(ctx.Err(), err)))
		case <-time.After(50 * time.Millisecond):
		}
	}
}

func (s *service) failure(err error) error {
	log, errLog := os.ReadFile(s.logFile)
	return errors.Join(fmt.Errorf("%s: %w\n%s", s.cmd, err, log), errLog)
}

func (s *service) kill() {
	_ = s.cmd.Process.Kill() // it may have ended already
	<-s.ended
}
