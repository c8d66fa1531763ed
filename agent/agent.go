// Package agent runs a node: it reads the configuration, attaches the datapath,
// keeps faces current, estimates upstream link costs and reports counters.
// No packet ever waits for it.
package agent

import (
	"cmp"
	"errors"
	"log/slog"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/utilcache/utilcache/internal/base/pathmtu"
	"github.com/utilcache/utilcache/internal/base/sockets"
	"github.com/utilcache/utilcache/internal/node/attach"
	"github.com/utilcache/utilcache/internal/node/pin"
	"github.com/utilcache/utilcache/loader"
	"github.com/utilcache/utilcache/ndn"
)

const (
	// Faces are looked up at most once a settlePeriod when netlink reports a
	// change, and once a refreshPeriod when it does not. The latter finds what
	// raises no event, such as a tcx link that another tool has displaced.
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
	config   Config
	asked    Config   // what Edit starts from
	followed followed // what config has besides
	log      *slog.Logger

	state   *pin.State
	host    *host
	changes <-chan struct{} // on the host
	leaser  *leaser

	// mu keeps Status off a node that a reload is closing, or whose faces are being replaced.
	mu         sync.RWMutex
	node       *loader.Node
	attachment *attach.Attachment
	watched
	// description is what Status adds the counters to. It is replaced, never changed.
	description atomic.Pointer[Status]

	metrics      *http.Server
	metricsAsked string // config.Metrics before a port of 0 became a real one
	usage        usageCache

	hops []followedHop // the face loop's

	faceLoop, estimator *loop
	workers             sync.WaitGroup
}

// watched is what the host has last said. It is the face loop's own, while that runs.
type watched struct {
	faces     []face
	refreshed time.Time // when they were last looked up, which outlasts the loop
	store     provenance
	firewall  Firewall
	linkMTUs  map[int]int   // by index
	paths     pathmtu.Paths // to on-demand faces
	reloads   int
	// The rest is a front cache's.
	endpoints     []endpoint
	packetSockets sockets.Packets
	following     FollowStatus
	offered       uint64 // Data that the forwarder had sent; see sentData
}

// Start loads and attaches a node in the calling thread's network namespace,
// where it stays whichever thread uses it later. It returns once the node
// serves. If it fails, nothing is attached, and a node that was left in the
// state directory serves on.
func Start(cfg Config, opts Options) (*Agent, error) {
	if err := cfg.Validate(); err != nil {
		return nil, err
	}
	if err := loader.CheckPrivileges(); err != nil {
		return nil, err
	}
	a := &Agent{log: cmp.Or(opts.Logger, slog.New(slog.DiscardHandler))}
	if err := a.start(cfg, opts.StateDir); err != nil {
		return nil, errors.Join(err, a.Close())
	}
	return a, nil
}

func (a *Agent) start(cfg Config, stateDir string) (err error) {
	if stateDir != "" {
		if a.state, err = pin.Lock(stateDir); err != nil {
			return err
		}
		if err := attach.CheckNamespace(a.state); err != nil {
			return err
		}
	}
	if a.host, err = openHost(); err != nil {
		return err
	}
	a.leaser = newLeaser(a.host, a.log)
	if err := a.begin(cfg); err != nil {
		return err
	}
	a.changes = a.host.watch(&a.workers)
	a.faceLoop = startLoop(a.followFaces)
	return nil
}

// logNewFace warns of what may keep a face from working.
func (a *Agent) logNewFace(f face) {
	if f.config.followed {
		return
	}
	if !f.up() {
		a.log.Warn("face is down", "face", f.config.Name, "reason", f.whyDown())
	}
	if f.isUDP() && !f.addressHeld {
		a.log.Warn("the face's local address is not this host's, so nothing here answers ARP or neighbour discovery for it",
			"face", f.config.Name, "local", f.Local.Addr(), "remedy", "add it with `ip address add`, or give the neighbour a permanent entry")
	}
	if f.Listen != nil && len(f.Listen.Addresses) == 0 {
		a.log.Warn("the interface has no IP address, so nobody gets a face over UDP until it has one", "face", f.config.Name)
	}
	if f.Open && f.Tapped {
		a.logTapped(f)
	}
}

func (a *Agent) logStart(tables loader.Config) {
	for _, f := range a.faces {
		a.logNewFace(f)
	}
	if tables.IsFront() {
		a.log.Info("front cache: storing the Data that this host's forwarder sends, answering from it, and passing all else up",
			"policy", tables.Policy, "capacity", tables.MostEntries(), "size", tables.Size, "max_data", tables.MaxData,
			"udp_ports", append([]uint16{ndn.UDPPort}, tables.Ports...), "exclude", a.config.Cache.Exclude)
		if !slices.ContainsFunc(a.endpoints, func(e endpoint) bool { return e.State != ForwarderAbsent }) {
			a.log.Warn("no forwarder listens in this network namespace, so there is nothing to cache until one does; see `utilcache doctor`")
		}
	}
}

// publish makes the node's present description the one that Status reports,
// here and in other processes.
func (a *Agent) publish() error {
	description := a.describe()
	a.description.Store(description)
	return a.attachment.Publish(description.encode())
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

// Node returns the datapath, which is valid until the agent is reloaded or closed.
func (a *Agent) Node() *loader.Node { return a.node }

// Close detaches the node and removes its state. Like Leave, it saves the store if Cache.File is set.
func (a *Agent) Close() error { return a.stop(false) }

// Leave stops the agent but leaves its node serving, for a later Start to take
// over. With no StateDir to hold the node, it is the same as Close.
func (a *Agent) Leave() error { return a.stop(a.state != nil) }

func (a *Agent) stop(keep bool) (err error) {
	a.faceLoop.stop()
	if keep { // while leases are still renewed
		err = a.saveAtStop()
	}
	a.estimator.stop()
	a.leaser.stop()
	a.stopMetrics()
	a.host.stopWatching()
	a.workers.Wait()
	a.host.close()
	a.usage.mu.Lock()
	defer a.usage.mu.Unlock()
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.attachment != nil && keep {
		a.attachment.Close()
	} else if a.attachment != nil {
		err = errors.Join(a.attachment.Detach(), a.saveAtStop()) // in this order, so that nothing is stored after it is saved
	}
	if a.node != nil {
		a.node.Close()
	}
	if a.state != nil {
		a.state.Close()
	}
	a.host, a.leaser, a.attachment, a.node, a.state = nil, nil, nil, nil, nil
	return err
}
