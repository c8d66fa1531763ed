package agent

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"reflect"
	"runtime/debug"
	"slices"
	"strings"

	"github.com/utilcache/utilcache/internal/base/sockets"
	"github.com/utilcache/utilcache/internal/node/attach"
	"github.com/utilcache/utilcache/internal/node/pin"
	"github.com/utilcache/utilcache/internal/node/store"
	"github.com/utilcache/utilcache/loader"
)

// Reload brings the node up to cfg. If only faces and routes have changed, and the programs can take them, it writes the
// node's maps. Otherwise it needs a StateDir, and replaces the node with one that keeps what it can of the store, the
// estimates, the pending Interests and the counters. If it fails, the node serves on unchanged. It must not overlap
// with another Reload, Close or Leave.
func (a *Agent) Reload(cfg Config) error {
	tables, err := cfg.Compile()
	if err != nil {
		return err
	}
	asked := cfg.normalized(tables).withPlan(tables)
	if reflect.DeepEqual(asked.Faces, a.asked.Faces) && slices.Equal(asked.Routes, a.asked.Routes) {
		return a.paused(func() error { return a.reload(cfg, nil) }) // what is left to want is a fresh look at the interfaces
	}
	return a.reconfigure(cfg, asked)
}

// reconfigure loads cfg unless it can rewire the node to asked, which is the same but normalized.
func (a *Agent) reconfigure(cfg, asked Config) error {
	return a.paused(func() error {
		err := fmt.Errorf("%w: its role or a setting differs", loader.ErrNeedsLoad)
		if asked.isFront() == a.asked.isFront() && asked.sameSettings(a.asked) {
			whole, kept := a.withFollowed(asked)
			isReload := cfg.source.edited == nil
			if err = a.rewire(whole, isReload); err == nil {
				if a.asked, a.followed = asked, kept; isReload {
					a.reloads++
					if err := a.publish(); err != nil {
						a.log.Error("reloaded, but status does not count it yet", "error", err)
					}
				}
			}
		}
		if !errors.Is(err, loader.ErrNeedsLoad) {
			return err
		}
		a.log.Info("loading a new node", "reason", err)
		return a.reload(cfg, nil)
	})
}

// paused runs change in the host's namespace, and in the place of the face loop.
func (a *Agent) paused(change func() error) error {
	if a.node == nil {
		return pin.ErrNotServing
	}
	a.faceLoop.stop()
	defer func() { a.faceLoop = startLoop(a.followFaces) }()
	return a.host.enter(change)
}

func (a *Agent) reload(cfg Config, saved *store.File) error {
	if a.state == nil {
		return errors.New("only a node with a state directory can be reloaded")
	}
	if saved != nil && a.config.isFront() {
		// A restart of the forwarder that was noticed only after the load would erase that too.
		if _, err := a.checkForwarder(); err != nil {
			return err
		}
		if err := a.publish(); err != nil {
			return err
		}
	}
	return a.replace(cfg, saved)
}

// replace puts a node for asked in the place of the agent's own, or of one that an
// earlier agent left. All that can fail comes before that node loses a packet.
func (a *Agent) replace(asked Config, saved *store.File) (err error) {
	cfg, kept := a.withFollowed(asked)
	tables, err := cfg.Compile()
	if err != nil {
		return err
	}
	cfg = cfg.normalized(tables)
	next := &Agent{config: cfg, log: a.log, state: a.state, host: a.host, leaser: a.leaser}
	if a.node != nil {
		next.reloads = a.reloads + 1
	}
	if tables.IsFront() {
		if a.host.sockets == nil {
			if a.host.sockets, err = sockets.Open(); err != nil {
				return err
			}
		}
		if next.packetSockets, err = a.host.sockets.Packets(); err != nil {
			return err
		}
	}
	if err := next.findFaces(tables.Faces, a.faces); err != nil {
		return err
	}
	if err := a.tolerate(&cfg, tables.Faces); err != nil {
		return err
	}
	if tables.IsFront() {
		next.findEndpoints(a.endpoints)
		next.beginFollowing(tables)
	}
	var listener net.Listener
	if cfg.Metrics == a.metricsAsked {
		next.config.Metrics = a.config.Metrics
	} else if listener, err = next.listen(); err != nil {
		return err
	}
	if err := next.attach(tables, saved); err != nil {
		if listener != nil {
			listener.Close()
		}
		return err
	}

	a.estimator.stop() // the ring takes one reader
	if cfg.Metrics != a.metricsAsked {
		a.stopMetrics()
	}
	a.usage.mu.Lock()
	a.mu.Lock()
	if a.node != nil {
		a.attachment.Close()
		a.node.Close()
	}
	a.config, a.metricsAsked, a.node, a.attachment, a.watched = next.config, cfg.Metrics, next.node, next.attachment, next.watched
	a.asked, a.followed = cfg.withPlan(tables), kept
	a.asked.Faces, a.asked.Routes = slices.Clone(asked.Faces), slices.Clip(cfg.Routes[:len(asked.Routes)])
	a.description.Store(next.description.Load())
	a.mu.Unlock()
	a.usage.mu.Unlock()
	if listener != nil {
		a.serveMetrics(listener)
	}
	if err := a.node.RestoreCosts(); err != nil {
		a.log.Error("the store is loaded, but not its cost estimates", "error", err)
	}
	if a.node.Imported() != nil {
		debug.FreeOSMemory() // an idle agent would keep the list of entries for minutes
	}
	a.estimator = startLoop(a.estimate)
	return nil
}

// attach loads the node and puts it to work. Once it serves, trouble is only logged.
func (a *Agent) attach(tables loader.Config, saved *store.File) error {
	node, adoption, err := loader.Adopt(a.state, tables, saved)
	if err != nil {
		return err
	}
	var earlier Status
	if earlier.decode(a.state.Description()) == nil && tables.IsFront() {
		a.store.Forwarder = earlier.store.Forwarder
	}
	if a.config.hasOnDemand() {
		if err := a.writePaths(node); err != nil {
			node.Close()
			return err
		}
	}
	opts := attach.Options{State: a.state, XDP: a.config.Datapath.XDP, TC: a.config.Datapath.TC}
	if len(adoption.Adopted) > 0 { // so that status never finds a gap
		opts.Description = a.describe().encode()
	}
	err = a.leaser.handOver(a.leased(node, tables), func(atEgress func()) (err error) {
		opts.AtEgress = atEgress
		a.attachment, err = node.Attach(tables.Faces, opts)
		return err
	})
	if err != nil {
		node.Close()
		return err
	}
	a.node = node
	if len(adoption.Adopted) > 0 {
		a.log.Info("adopted from the earlier node", "state", strings.Join(adoption.Adopted, ", "))
	}
	if outcome := node.Imported(); outcome != nil {
		a.log.Info("filled the store", "kept", outcome.Kept, "loaded", outcome.Loaded, "left_out", outcome.LeftOut())
	} else if slices.Contains(adoption.Adopted, pin.StorePart) {
		_, err = node.Erase(earlier.store.mayHold(tables.Exclude)...)
	}
	if err == nil {
		a.store.Excluded = tables.Exclude
	}
	for _, part := range slices.Sorted(maps.Keys(adoption.Rebuilt)) {
		a.log.Warn("rebuilt empty, not adopted", "state", part, "reason", adoption.Rebuilt[part])
	}
	if tables.IsFront() {
		a.sentData() // so that it counts from here
		_, pollErr := a.pollPeers()
		err = errors.Join(err, pollErr)
	}
	// What XDP can send is known only now, with the program in place.
	if err = errors.Join(err, a.awaitCarriers(), a.publish()); err != nil {
		a.log.Error("the node serves, but is not fully set up", "error", err)
	}
	a.logStart(tables)
	return nil
}

// loop is a goroutine that can be stopped. A nil one has stopped.
type loop struct {
	cancel context.CancelFunc
	done   chan struct{}
}

func startLoop(run func(context.Context)) *loop {
	ctx, cancel := context.WithCancel(context.Background())
	l := &loop{cancel, make(chan struct{})}
	go func() {
		defer close(l.done)
		run(ctx)
	}()
	return l
}

func (l *loop) stop() {
	if l != nil {
		l.cancel()
		<-l.done
	}
}
