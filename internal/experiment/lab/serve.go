package lab

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"net/rpc"
	"net/rpc/jsonrpc"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/utilcache/utilcache/internal/experiment/scenario"
	"github.com/utilcache/utilcache/internal/netlab"
)

// Serve is a host's part in a lab. It returns as soon as the stream ends or falls
// silent, and the process must then exit, which is what takes its share down.
func Serve(parent context.Context, stream io.ReadWriter, operator Operator) error {
	return serve(parent, stream, operator, hostsSilence)
}

func serve(parent context.Context, stream io.ReadWriter, operator Operator, limit time.Duration) error {
	ctx, end := context.WithCancelCause(parent)
	defer end(nil)
	server := rpc.NewServer()
	if err := server.Register(&Service{ctx: ctx, operator: operator}); err != nil {
		return err
	}
	lease := time.AfterFunc(limit, func() { end(fmt.Errorf("heard nothing from the lab for %v", limit)) })
	defer lease.Stop()
	go server.ServeCodec(jsonrpc.NewServerCodec(leasedStream{stream, lease, limit, end}))
	// A blank line between replies shows that this host lives, even while a long request is on its way.
	go func() {
		for ; ctx.Err() == nil; time.Sleep(time.Second) {
			_, _ = io.WriteString(stream, "\n") // reading shows when the stream ends
		}
	}()
	if <-ctx.Done(); errors.Is(context.Cause(ctx), io.EOF) {
		return nil
	}
	return context.Cause(ctx)
}

type leasedStream struct {
	io.ReadWriter
	lease *time.Timer
	limit time.Duration
	end   context.CancelCauseFunc
}

func (s leasedStream) Read(p []byte) (int, error) {
	n, err := s.ReadWriter.Read(p)
	if s.lease.Reset(s.limit); err != nil {
		s.end(err)
	}
	return n, err
}

func (s leasedStream) Close() error {
	s.end(io.ErrUnexpectedEOF)
	return nil
}

// Service has the methods that a remote calls, in the form that net/rpc asks for.
type Service struct {
	ctx      context.Context
	operator Operator
	progress scenario.Progress

	mu        sync.Mutex // held by every method but Progress
	site      site
	probe     *probe
	rebuilder scenario.Rebuilder
	trace     *os.File
}

// None is the argument or the reply of a method that needs none.
type None struct{}

// Order is a share to build. Only the sender's has a Recipe.
type Order struct {
	Share  *Share
	Recipe *scenario.Recipe
}

// Chunk is the next part of the trace.
type Chunk struct {
	Name string
	Data []byte
}

func (s *Service) lock() (unlock func()) {
	s.mu.Lock()
	return s.mu.Unlock
}

// Progress counts the requests of all runs so far.
func (s *Service) Progress(_ None, done *int64) error {
	*done = s.progress.Done()
	return nil
}

// Addresses lists the host's own.
func (s *Service) Addresses(_ None, own *[]netip.Prefix) (err error) {
	*own, err = ownAddresses()
	*own = append([]netip.Prefix{}, *own...) // jsonrpc takes null for no reply
	return err
}

// Listen opens a probe on a share's tunnels, until Clear.
func (s *Service) Listen(share *Share, _ *None) (err error) {
	defer s.lock()()
	s.probe, err = openProbe(share.Tunnels, share.Self)
	return err
}

// Probe sends each peer frames longer than it has heard.
func (s *Service) Probe(heard []int, refusals *[]string) error {
	defer s.lock()()
	*refusals = s.probe.send(heard)
	return nil
}

// Heard gives the longest frame from each peer.
func (s *Service) Heard(_ None, heard *[]int) error {
	defer s.lock()()
	*heard = s.probe.heard()
	return nil
}

// Store keeps the trace in memory, where it ends with the process.
func (s *Service) Store(chunk Chunk, _ *None) (err error) {
	defer s.lock()()
	if s.trace == nil {
		memory, err := netlab.NewTmpFS()
		if err != nil {
			return err
		}
		s.rebuilder.Trace = filepath.Join(memory.Path(), chunk.Name)
		if s.trace, err = os.Create(s.rebuilder.Trace); err != nil {
			return err
		}
	}
	if _, err := s.trace.Write(chunk.Data); err != nil {
		return fmt.Errorf("keep the trace in memory: %w", errors.Unwrap(err))
	}
	return nil
}

// Check is the site's.
func (s *Service) Check(share *Share, _ *None) error {
	defer s.lock()()
	return s.site.check(s.ctx, share)
}

// Build is the site's.
func (s *Service) Build(order Order, places *map[int]*Place) (err error) {
	defer s.lock()()
	var requests *scenario.Scenario
	if order.Recipe != nil {
		if requests, err = s.rebuilder.Build(s.ctx, *order.Recipe); err != nil {
			return err
		}
		requests, _ = requests.OnTrees()
	}
	*places, err = s.site.build(s.ctx, order.Share, requests)
	return err
}

// Send is the site's.
func (s *Service) Send(burst Burst, sent *Sent) (err error) {
	defer s.lock()()
	*sent, err = s.site.send(s.ctx, burst, &s.progress)
	return err
}

// Count is the site's.
func (s *Service) Count(_ None, reading *Reading) (err error) {
	defer s.lock()()
	*reading, err = s.site.count(s.ctx)
	return err
}

// Rewire is the site's.
func (s *Service) Rewire(routers []*Router, _ *None) error {
	defer s.lock()()
	return s.site.rewire(s.ctx, routers)
}

// Hold is the site's.
func (s *Service) Hold(configs [][]byte, places *map[int]*Place) (err error) {
	defer s.lock()()
	*places, err = s.site.hold(s.ctx, configs, s.operator)
	return err
}

// Clear takes down the probe or the site.
func (s *Service) Clear(_ None, _ *None) (err error) {
	defer s.lock()()
	if s.probe != nil {
		err, s.probe = s.probe.close(), nil
	}
	return errors.Join(err, s.site.clear())
}
