package bench

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/utilcache/utilcache/agent"
	"github.com/utilcache/utilcache/internal/measure/forwarder"
	"github.com/utilcache/utilcache/ndn"
)

const (
	servingRound = 100 * time.Millisecond
	mostAtRest   = 0.1 // of a CPU
	restTries    = 10
)

// A server is one way to answer a client.
type server struct {
	label   string
	fetches bool // from a producer, and so has misses
	start   func(*host) error
}

// servers are the node as a router, and what it is compared with.
func (o Options) servers() []server {
	all := []server{{"", true, (*host).startRouter}, {"/gso", false, (*host).startGSO}}
	add := func(name string, program forwarder.Program) {
		all = append(all,
			server{"/" + name, true, func(h *host) error { return h.startForwarder(program) }},
			server{"/front-" + name, true, func(h *host) error { return h.startFrontCache(program) }})
	}
	if o.NFD != "" {
		add("nfd", forwarder.NFDOptions{Binary: o.NFD})
	}
	if o.NDND != "" {
		add("ndnd", ndnd(o.NDND))
	}
	return all
}

// host is a server in a site of its own, with its client and its producer.
type host struct {
	site
	transit
	burster
	run    *run
	cpu    int
	node   *agent.Agent // if it has one
	socket string       // of its forwarder, if it has one
}

// newHost has each side take its packets on its own CPU, as two machines would.
func (r *run) newHost(v variant, cpus cpuPair, start func(*host) error) (h *host, err error) {
	h = &host{run: r, cpu: cpus.server}
	r.onClose(h.close)
	if h.transit, err = h.site.transit(v, true); err != nil {
		return nil, err
	}
	h.burster = burster{variant: v, port: h.consumer}
	for _, l := range []link{h.down, h.up} {
		if err := errors.Join(l.near.ReceiveOn(cpus.server), l.far.ReceiveOn(cpus.client)); err != nil {
			return nil, fmt.Errorf("steer packets by RPS: %w", err)
		}
	}
	if err := start(h); err != nil {
		return h, err
	}
	return h, h.awaitAnswers()
}

// awaitAnswers keeps a server's start out of its first round: ndnd takes long over its first Interests.
func (h *host) awaitAnswers() error {
	const tries = 50
	for range tries {
		if data, err := h.burst(missBurst, h.nextNew); data == missBurst || err != nil || h.run.ctx.Err() != nil {
			return errors.Join(err, h.run.ctx.Err())
		}
	}
	return fmt.Errorf("none of %d bursts of Interests was answered in full", tries)
}

func (h *host) startFixed() error {
	toClient := h.down.toFar()
	_, err := h.replyFromTC(h.variant, h.down, func(id uint32) packet { return h.fragmented(toClient, costed, h.data(id), uint16(id)) })
	return err
}

func (h *host) startGSO() error {
	return h.replyFromSocket(h.down, h.cpu, ndnlpFragments(ndn.Link{}, h.data(0), 0))
}

func (h *host) startRouter() (err error) {
	h.node, err = h.start(h.routing(h.policy, true))
	return err
}

func (h *host) startForwarder(program forwarder.Program) error {
	f, err := h.forwarder(h.run.ctx, program, h.prefix(), h.up)
	if err != nil {
		return err
	}
	h.socket = f.Socket()
	return confine(f.PID(), only(h.cpu))
}

func (h *host) startFrontCache(program forwarder.Program) (err error) {
	if err = h.startForwarder(program); err == nil {
		h.node, err = h.start(frontCache(h.policy, h.down, h.up))
	}
	return err
}

// fill asks for the names of hits until a whole pass spares the producer, or nearly.
func (h *host) fill() error {
	const passes = 16 // a policy that tosses a coin needs several
	for range passes {
		before := h.producer.Stats().Served
		for range h.names / missBurst {
			if _, err := h.burst(missBurst, h.nextHeld); err != nil {
				return err
			}
		}
		if err := h.run.ctx.Err(); err != nil || h.producer.Stats().Served-before <= uint64(h.names/100) {
			return err
		}
	}
	return fmt.Errorf("the store did not keep %d names", h.names)
}

// hits counts the Data that needed no producer, or where there is a node, those that it sent from its store.
func (h *host) hits(data int) (int, error) {
	if h.node == nil {
		return data - int(h.producer.Stats().Served), nil
	}
	status, err := h.node.Status()
	return int(status.Total.Hits), err
}

// served is what came of a turn.
type served struct {
	data int
	ns   float64 // of the server's CPU, for each
	rate float64 // a second
}

// turn sends bursts for a while. The server's CPU is busy for a share of the time even at rest, which is taken off.
func (h *host) turn(s spinner, atRest float64, length time.Duration, size int, next func() uint32) (t served, err error) {
	busy, elapsed, err := s.taken(func() error {
		for start := time.Now(); time.Since(start) < length; {
			n, err := h.burst(size, next)
			if err != nil {
				return err
			}
			t.data += n
		}
		return nil
	})
	t.ns, t.rate = (float64(busy)-atRest*float64(elapsed))/float64(t.data), float64(t.data)/elapsed.Seconds()
	return t, err
}

// awaitRest returns the share of a CPU that others take at rest, once that is small. A larger one is not steady
// enough to take off, and could leave a time below zero. So if the CPU stays busy, nothing is taken off.
func (o Options) awaitRest(measure func() (float64, error)) (float64, error) {
	for range restTries {
		if share, err := measure(); err != nil || share <= mostAtRest {
			return share, err
		}
	}
	o.Logger.Warn("other work keeps the servers' CPU busy, and is counted in this round's times")
	return 0, nil
}

// serve runs one round, and returns the ns of the server's CPU for a Data.
func (h *host) serve(s spinner, atRest float64, hit bool) (float64, error) {
	size, next := missBurst, h.nextNew
	if hit {
		size, next = hitBurst, h.nextHeld
		if err := h.askTwice(); err != nil {
			return 0, err
		}
	}
	before, errBefore := h.hits(0)
	t, err := h.turn(s, atRest, servingRound, size, next)
	after, errAfter := h.hits(t.data)
	if err := errors.Join(errBefore, err, errAfter); err != nil {
		return 0, err
	}
	// A few hits go upstream by design: probes, and what pacing leaves to the forwarder.
	if share := float64(after-before) / float64(t.data); t.data == 0 || hit && share < 0.95 || !hit && share > 0.05 {
		return 0, fmt.Errorf("%w: %d of %d Data were hits", errOffPath, after-before, t.data)
	}
	return t.ns, nil
}

// serving measures all that a host's CPU spends on a Data, against a fixed reply from TC. The servers take turns.
// The fixed reply is the baseline for misses too. A node's agent runs in this process, on the client's CPU,
// so its time is not counted; agent/samples measures that.
func (o Options) serving(v variant, hit bool) measurement {
	v.fragmenting = true
	kind := "miss"
	if hit {
		kind = "hit"
	}
	name := func(s server) series {
		return series{name: fmt.Sprint("serving/", kind, "/", v.size, s.label), unit: unitTime}
	}
	servers := slices.DeleteFunc(o.servers(), func(s server) bool { return !o.wants(name(s)) || !hit && !s.fetches })
	var all []series
	for _, s := range servers {
		all = append(all, name(s))
	}
	return measurement{all, func(r *run) error {
		cpus, err := r.splitCPUs()
		if err != nil {
			return err
		}
		fixed, err := r.newHost(v, cpus, (*host).startFixed)
		if err != nil {
			return err
		}
		hosts := make([]*host, len(servers))
		for i, s := range servers {
			if hosts[i], err = r.newHost(v, cpus, s.start); err == nil && hit && s.fetches {
				err = hosts[i].fill()
			}
			if err != nil {
				return fmt.Errorf("start %s: %w", all[i], err)
			}
		}
		return o.repeatBesideSpinner(r, cpus.server, func(spinner spinner, atRest float64) error {
			return r.takeTurns(spinner, atRest, fixed, hosts, hit)
		})
	}}
}

// repeatBesideSpinner starts a spinner on the servers' CPU, and gives each round what it lacks at rest.
func (o Options) repeatBesideSpinner(r *run, cpu int, round func(s spinner, atRest float64) error) error {
	s, err := r.spin(cpu)
	if err != nil {
		return err
	}
	return r.repeat(func() error {
		atRest, err := o.awaitRest(s.atRest)
		if err != nil {
			return err
		}
		return round(s, atRest)
	})
}

func (r *run) takeTurns(s spinner, atRest float64, fixed *host, hosts []*host, hit bool) error {
	baseline, err := fixed.serve(s, atRest, true)
	if err != nil {
		return fmt.Errorf("the fixed reply: %w", err)
	}
	ns := make([]float64, len(hosts))
	for i, h := range hosts {
		if ns[i], err = h.serve(s, atRest, hit); err != nil {
			return fmt.Errorf("%s: %w", r.cases[i], err)
		}
	}
	for i := range hosts {
		r.cases[i].add(ns[i], baseline)
	}
	return nil
}
