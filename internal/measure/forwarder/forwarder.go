// Package forwarder runs NFD or ndnd, and their own tools, in a network
// namespace. It takes ready binaries.
//
// A forwarder keeps its defaults and the kernel's socket buffers, unless an
// option says otherwise. It listens only on a Unix socket of its own and on
// unicast UDP.
package forwarder

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/netlab"
)

// patience bounds the wait for a forwarder to start, or for a prefix to be registered.
const patience = time.Minute

// defaultIdle is both forwarders' idle time-out, in seconds.
const defaultIdle = 600

// ErrNotStarted tells a tool that could not be run from one that ran and failed.
var ErrNotStarted = errors.New("a forwarder's tool did not start")

// Program is all that differs between forwarders: a configuration, and command lines.
// It is NFDOptions or NDNDOptions.
type Program interface {
	config(socket string) string
	daemon(configFile string) []string
	listRoutes() []string
	addRoute(prefix, remote string) []string
	publish(name string) []string
	fetch(name string) []string
	servePings(prefix string) []string
	ping(prefix string, count int) []string
}

// Forwarder is a running NFD or ndnd. It is not for concurrent use.
type Forwarder struct {
	program Program
	ns      *netlab.Namespace
	dir     string     // its home, with the socket and the logs
	running []*service // the daemon, then the producers
}

// Start returns once the forwarder takes commands.
func Start(ctx context.Context, ns *netlab.Namespace, p Program) (*Forwarder, error) {
	dir, err := os.MkdirTemp("", "utilcache-forwarder")
	if err != nil {
		return nil, err
	}
	f, config := &Forwarder{program: p, ns: ns, dir: dir}, filepath.Join(dir, "config")
	if err = os.WriteFile(config, []byte(p.config(f.Socket())), 0o600); err == nil {
		err = f.serve(ctx, p.daemon(config), nil, "/localhost/nfd")
	}
	if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return f, nil
}

// Close ends the forwarder and its producers.
func (f *Forwarder) Close() error {
	for _, s := range f.running {
		s.kill()
	}
	return os.RemoveAll(f.dir)
}

// Route sends the Interests under prefix to a face URI, and makes that face if need be.
func (f *Forwarder) Route(ctx context.Context, prefix, remote string) error {
	_, err := f.run(ctx, f.program.addRoute(prefix, remote))
	return err
}

// Publish serves content as a segmented file, from a producer on the forwarder's host.
func (f *Forwarder) Publish(ctx context.Context, name string, content []byte) error {
	return f.serve(ctx, f.program.publish(name), content, name)
}

// Fetch gets a file through the forwarder, as Output.Stdout. After an error, and
// with ndnd even without one, that may be only the start of the file.
func (f *Forwarder) Fetch(ctx context.Context, name string) (Output, error) {
	return f.run(ctx, f.program.fetch(name))
}

// ServePings answers pings to prefix.
func (f *Forwarder) ServePings(ctx context.Context, prefix string) error {
	return f.serve(ctx, f.program.servePings(prefix), nil, prefix)
}

// Ping sends count pings, and returns how many got Data. A Nack or a time-out is an error.
func (f *Forwarder) Ping(ctx context.Context, prefix string, count int) (int, error) {
	out, err := f.run(ctx, f.program.ping(prefix, count))
	report := string(out.Stdout)
	if err == nil && (strings.Contains(report, "nack from") || strings.Contains(report, "timeout from")) {
		err = errors.New("not all got Data")
	}
	if err != nil {
		return 0, fmt.Errorf("ping %s: %w\n%s", prefix, err, report)
	}
	return strings.Count(report, "content from"), nil
}

// PID is the daemon's.
func (f *Forwarder) PID() int { return f.running[0].cmd.Process.Pid }

// CPU returns the time that the daemon's threads have run, in user space and in the kernel.
func (f *Forwarder) CPU() (time.Duration, error) {
	const scheduled = 2 // CPUCLOCK_SCHED; the clock's number is as clock_getcpuclockid(3) makes it
	var t unix.Timespec
	if err := unix.ClockGettime(int32(^f.PID()<<3|scheduled), &t); err != nil {
		return 0, fmt.Errorf("read the forwarder's CPU time: %w", err)
	}
	return time.Duration(t.Nano()), nil
}

// Socket is where the forwarder takes applications.
func (f *Forwarder) Socket() string { return filepath.Join(f.dir, "socket") }

// command keeps a tool from the user's own keys, settings and forwarder.
func (f *Forwarder) command(ctx context.Context, argv []string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, argv[0], argv[1:]...)
	cmd.Env = []string{"HOME=" + f.dir, "NDN_CLIENT_TRANSPORT=unix://" + f.Socket()}
	// NFD aborts if a tool holds the lock on a database of keys that they share.
	cmd.Env = append(cmd.Env, "NDN_CLIENT_PIB=pib-memory:", "NDN_CLIENT_TPM=tpm-memory:")
	for _, name := range []string{"PATH", "LD_LIBRARY_PATH"} {
		if value, ok := os.LookupEnv(name); ok {
			cmd.Env = append(cmd.Env, name+"="+value)
		}
	}
	return cmd
}

// Output is what a tool printed.
type Output struct{ Stdout, Stderr []byte }

// run runs a tool to its end.
func (f *Forwarder) run(ctx context.Context, argv []string) (Output, error) {
	var stdout, stderr bytes.Buffer
	cmd := f.command(ctx, argv)
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	if err := f.ns.Start(cmd); err != nil {
		return Output{}, fmt.Errorf("%w: %w", ErrNotStarted, err)
	}
	err := cmd.Wait()
	if err != nil {
		err = fmt.Errorf("%s: %w: %s", cmd, err, bytes.TrimSpace(stderr.Bytes()))
	}
	return Output{stdout.Bytes(), stderr.Bytes()}, err
}
