// Package agent runs a node: it reads the configuration, attaches the datapath,
// keeps faces current, estimates upstream link costs and reports counters.
// No packet ever waits for it.
package agent

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/utilcache/utilcache/loader"
	"github.com/utilcache/utilcache/ndn"
)

const (
	// The kernel sends no wake-up for a sample, which would cost each packet dearly.
	samplePeriod = 20 * time.Millisecond
	sampleBatch  = 2048
	// Faces are looked up at most once a settlePeriod when netlink reports a
	// change, and once a refreshPeriod when it does not.
	settlePeriod  = 50 * time.Millisecond
	refreshPeriod = 5 * time.Second
	// neighbourWait bounds how long Start waits for next hops to answer.
	neighbourWait = 300 * time.Millisecond
)

// epoch starts the clock by which samples are polled. The nodes of a process
// share it, so that one wake-up serves them all.
var epoch = time.Now()

// Options are the choices that belong to a process, not to a node.
type Options struct {
	// StateDir is the directory on bpffs in which to pin the node, taking over
	// from any that was left there. If empty, the node ends with the process.
	StateDir string
	Logger   *slog.Logger // nil logs nothing
}

// Agent is a running node.
type Agent struct {
	config Config
	log    *slog.Logger

	state      *loader.State
	node       *loader.Node
	attachment *loader.Attachment
	host       *host
	faces      []face // the face loop's own, once that runs
	metrics    *http.Server
	// description is what Status adds the counters to. It is replaced, never changed.
	description atomic.Pointer[Status]

	cancel  context.CancelFunc
	workers sync.WaitGroup
}

// Start loads and attaches a node in the calling thread's network namespace,
// where it stays whichever thread uses it later. It returns once the node
// serves. If it fails, nothing is attached.
func Start(cfg Config, opts Options) (*Agent, error) {
	tables, err := cfg.compile()
	if err != nil {
		return nil, err
	}
	if err := loader.CheckPrivileges(); err != nil {
		return nil, err
	}
	cfg.Cache.Capacity = new(tables.Capacity) // a plan may have set it
	ctx, cancel := context.WithCancel(context.Background())
	a := &Agent{config: cfg, log: cmp.Or(opts.Logger, slog.New(slog.DiscardHandler)), cancel: cancel}
	if err := a.start(ctx, tables, opts.StateDir); err != nil {
		return nil, errors.Join(err, a.Close())
	}
	return a, nil
}

// start does all that can fail for the user's reasons before it attaches, so
// that a node left by an earlier agent serves on if it does.
func (a *Agent) start(ctx context.Context, tables loader.Config, stateDir string) (err error) {
	if stateDir != "" {
		if a.state, err = loader.LockState(stateDir); err != nil {
			return err
		}
	}
	if a.host, err = openHost(); err != nil {
		return err
	}
	if err := a.findFaces(tables.Faces); err != nil {
		return err
	}
	listener, err := a.listen()
	if err != nil {
		return err
	}
	if err := a.attach(tables); err != nil {
		if listener != nil {
			listener.Close()
		}
		return err
	}
	if listener != nil {
		a.serveMetrics(listener)
	}
	changes := a.host.watch(&a.workers)
	a.workers.Go(func() { a.followFaces(ctx, changes) })
	a.workers.Go(func() { a.estimate(ctx) })
	return nil
}

func (a *Agent) attach(tables loader.Config) (err error) {
	if a.node, err = loader.Load(tables); err != nil {
		return err
	}
	a.attachment, err = a.node.Attach(tables.Faces, loader.AttachOptions{
		State: a.state, XDP: a.config.Datapath.XDP, TC: a.config.Datapath.TC,
	})
	if err != nil {
		return err
	}
	for _, iface := range a.attachment.Interfaces() {
		a.log.Info("attached", "interface", iface.Name, "xdp", iface.XDP, "tc", iface.TC)
		for i := range a.faces {
			if a.faces[i].Ifindex == iface.Index {
				a.faces[i].mode = iface.XDP
			}
		}
	}
	// What XDP can reach is known only now, with the program in place.
	if _, err := a.refreshFaces(); err != nil {
		return err
	}
	for _, f := range a.faces {
		if !f.up() {
			a.log.Warn("face is down until its link is up and its next hop answers", "face", f.config.Name)
		}
	}
	if tables.IsFront() {
		a.log.Info("front cache: storing the Data that this host's forwarder sends, answering from it, and passing all else up",
			"policy", tables.Policy, "capacity", tables.Capacity, "max_data", tables.MaxData,
			"udp_ports", append([]uint16{ndn.UDPPort}, tables.Ports...), "exclude", a.config.Cache.Exclude)
	}
	return a.publish()
}

// publish makes the node's present description the one that Status reports,
// here and in other processes.
func (a *Agent) publish() error {
	description := a.describe()
	a.description.Store(description)
	encoded, err := json.Marshal(description)
	if err != nil {
		return err
	}
	return a.attachment.Publish(encoded)
}

// estimate folds the datapath's samples into w̄ until ctx ends.
func (a *Agent) estimate(ctx context.Context) {
	table := newEstimates(a.config.estimator())
	samples := make([]loader.Sample, sampleBatch)
	trouble := complaint{log: a.log, what: "cannot update cost estimates"}
	timer := time.NewTimer(samplePeriod)
	stores := a.config.tables().Capacity > 0
	for ctx.Err() == nil {
		n, err := a.node.ReadSamples(samples)
		now := time.Since(epoch)
		table.expire(now)
		if stores { // else no decision would ever read w̄
			for _, s := range samples[:n] {
				table.add(s, now)
			}
		}
		trouble.report(errors.Join(err, table.flush(a.node)))
		if n < len(samples) {
			timer.Reset(samplePeriod - time.Since(epoch)%samplePeriod)
			select {
			case <-ctx.Done():
			case <-timer.C:
			}
		}
	}
}

// complaint logs the errors of a loop, but not the same one twice running.
type complaint struct {
	log        *slog.Logger
	what, last string
}

func (c *complaint) report(err error) {
	if err == nil {
		c.last = ""
	} else if err.Error() != c.last {
		c.last = err.Error()
		c.log.Error(c.what, "error", err)
	}
}

// Node returns the datapath, which is valid until the agent is closed.
func (a *Agent) Node() *loader.Node { return a.node }

// Close detaches the node and removes its state.
func (a *Agent) Close() error { return a.stop(false) }

// Leave stops the agent but leaves its node serving, for a later Start to take
// over. With no StateDir to hold the node, it is the same as Close.
func (a *Agent) Leave() error { return a.stop(a.state != nil) }

func (a *Agent) stop(keep bool) (err error) {
	a.cancel()
	if a.metrics != nil {
		a.stopMetrics()
	}
	a.host.stopWatching()
	a.workers.Wait()
	a.host.close()
	if a.attachment != nil && keep {
		a.attachment.Close()
	} else if a.attachment != nil {
		err = a.attachment.Detach()
	}
	if a.node != nil {
		a.node.Close()
	}
	if a.state != nil {
		a.state.Close()
	}
	a.metrics, a.host, a.attachment, a.node, a.state = nil, nil, nil, nil, nil
	return err
}
