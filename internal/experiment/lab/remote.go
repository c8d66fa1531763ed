package lab

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/rpc"
	"net/rpc/jsonrpc"
	"os"
	"strings"
	"sync/atomic"
	"time"

	"github.com/utilcache/utilcache/internal/experiment/ansible"
	"github.com/utilcache/utilcache/internal/experiment/scenario"
)

const (
	// heartbeat is how often a host is asked how far it has got, which shows it that the lab lives.
	heartbeat = 250 * time.Millisecond
	// silence is how long a host may send nothing. It waits longer for us, so that it never gives up first.
	silence, hostsSilence = 15 * time.Second, time.Minute
)

// remote is a machine that runs Serve.
type remote struct {
	ansible.Greeting // a guest has none

	title    string // for errors
	conn     *watchedConn
	client   *rpc.Client
	lose     context.CancelCauseFunc
	peers    []Peer
	progress atomic.Pointer[scenario.Progress]
	// abandoned is set once a call has been left running, which only the host's end will stop.
	abandoned atomic.Bool
}

func newRemote(title string, conn net.Conn, limit time.Duration, lose context.CancelCauseFunc) *remote {
	r := &remote{title: title, conn: &watchedConn{Conn: conn, limit: limit}, lose: lose}
	r.client = jsonrpc.NewClient(r.conn) // unlike gob, JSON keeps a pointer to zero apart from none
	go func() {
		for shown := int64(0); ; time.Sleep(heartbeat) {
			done, err := call[int64](context.Background(), r, "Progress", None{})
			if err != nil {
				return
			}
			r.progress.Load().Add(int(done - shown))
			shown = done
		}
	}()
	return r
}

// watchedConn closes when it has been silent for too long, which fails every call on it.
type watchedConn struct {
	net.Conn
	limit time.Duration
	idle  atomic.Int64 // seconds, counted one by one so that those in which this process was stopped are not
}

func (c *watchedConn) idleFor(d time.Duration) bool {
	return time.Duration(c.idle.Load())*time.Second >= d
}

func (c *watchedConn) Read(p []byte) (n int, err error) {
	for c.idle.Store(0); !c.idleFor(c.limit); c.idle.Add(1) {
		if err = c.SetReadDeadline(time.Now().Add(time.Second)); err == nil {
			n, err = c.Conn.Read(p)
		}
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			return n, err
		}
	}
	c.Close()
	return 0, err
}

// lostError is the end of a host's stream.
type lostError struct{ *remote }

func (e lostError) Error() string {
	return fmt.Sprintf("host %s is lost: its utilcache or its SSH connection has ended", e.Name)
}

// call runs a method of the host's Service, whose argument is an A and whose reply an R.
func call[R, A any](ctx context.Context, r *remote, method string, argument A) (none R, _ error) {
	reply := new(R)
	select {
	case <-ctx.Done():
		r.abandoned.Store(true)
		return none, context.Cause(ctx)
	case done := <-r.client.Go("Service."+method, argument, reply, nil).Done:
		return *reply, r.named(done.Error)
	}
}

// tell is call for a method with nothing to say.
func tell[A any](ctx context.Context, r *remote, method string, argument A) error {
	_, err := call[None](ctx, r, method, argument)
	return err
}

func (r *remote) named(err error) error {
	if err == nil {
		return nil
	}
	if refusal, ok := errors.AsType[rpc.ServerError](err); ok {
		// Which host has the consumers says nothing of where packets are lost.
		if count, losing := strings.CutPrefix(string(refusal), errLosing.Error()); losing {
			return fmt.Errorf("%w%s", errLosing, count)
		}
		return fmt.Errorf("%s: %w", r.title, refusal)
	}
	r.lose(lostError{r})
	return lostError{r}
}

func (r *remote) check(ctx context.Context, share *Share) error { return tell(ctx, r, "Check", share) }

func (r *remote) build(ctx context.Context, share *Share, s *scenario.Scenario) (map[int]*Place, error) {
	order := Order{Share: share}
	if share.Self == sender {
		order.Recipe = new(s.Recipe())
	}
	return r.placed(call[map[int]*Place](ctx, r, "Build", order))
}

func (r *remote) rewire(ctx context.Context, routers []*Router) error {
	return tell(ctx, r, "Rewire", routers)
}

func (r *remote) hold(ctx context.Context, configs [][]byte, _ Operator) (map[int]*Place, error) {
	return r.placed(call[map[int]*Place](ctx, r, "Hold", configs))
}

func (r *remote) placed(places map[int]*Place, err error) (map[int]*Place, error) {
	for _, place := range places {
		place.Host = r.Name
	}
	return places, err
}

func (r *remote) send(ctx context.Context, burst Burst, progress *scenario.Progress) (Sent, error) {
	r.progress.Store(progress)
	return call[Sent](ctx, r, "Send", burst)
}

func (r *remote) count(ctx context.Context) (Reading, error) {
	return call[Reading](ctx, r, "Count", None{})
}

func (r *remote) clear() error {
	if r.abandoned.Load() {
		return nil
	}
	return tell(context.Background(), r, "Clear", None{})
}
