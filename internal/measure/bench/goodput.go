package bench

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/utilcache/utilcache/agent"
	"github.com/utilcache/utilcache/internal/base/faceuri"
	"github.com/utilcache/utilcache/internal/measure/forwarder"
	"github.com/utilcache/utilcache/internal/netlab"
	"github.com/utilcache/utilcache/ndn"
)

const (
	fileName = "/file"
	// A fetch that takes longer than fetchLimit has failed.
	fetchLimit = time.Minute
	// fetchPause lets the link's queue drain of what the last fetch asked for twice.
	fetchPause = time.Second
)

// starter starts one kind of forwarder.
type starter func(ctx context.Context, ns *netlab.Namespace, noStore bool) (*forwarder.Forwarder, error)

func nfdStarter(binary string) starter {
	return func(ctx context.Context, ns *netlab.Namespace, noStore bool) (*forwarder.Forwarder, error) {
		nfd, err := forwarder.StartNFD(ctx, ns, forwarder.NFDOptions{Binary: binary, NoStore: noStore})
		if err != nil {
			return nil, err
		}
		return nfd.Forwarder, nil
	}
}

func ndndStarter(binary string) starter {
	return func(ctx context.Context, ns *netlab.Namespace, noStore bool) (*forwarder.Forwarder, error) {
		return forwarder.StartNDND(ctx, ns, forwarder.NDNDOptions{Binary: binary, NoStore: noStore})
	}
}

// transfer is a file fetched from a forwarder over one link.
type transfer struct {
	start  starter
	policy string
	rate   uint64 // in bit/s; 0 leaves the link unshaped
	size   int
}

// transfers has each link for each forwarder that there is.
func (o Options) transfers() (plan []measurement) {
	add := func(peer string, start starter) {
		plan = append(plan,
			transfer{start, o.Policy, 0, 20e6}.goodput(peer+"/unshaped"),
			transfer{start, o.Policy, 100e6, 20e6}.goodput(peer+"/100mbit"),
			transfer{start, o.Policy, 20e6, 8e6}.goodput(peer+"/20mbit"))
	}
	if o.NFD != "" {
		add("nfd", nfdStarter(o.NFD))
	}
	if o.NDND != "" {
		add("ndnd", ndndStarter(o.NDND))
	}
	return plan
}

// goodput has the forwarder serve the file alone and behind a front cache, in turn.
func (t transfer) goodput(label string) measurement {
	name := "goodput/" + label
	return measurement{[]string{name, name + "/failed", name + "/cpu", name + "/from-kernel"}, func(ctx context.Context, rounds int) ([]*series, error) {
		rate, failed, cpu, share := &series{unit: "Mbit/s"}, &series{unit: "fetches"}, &series{unit: "ms/fetch"}, &series{unit: "share"}
		return []*series{rate, failed, cpu, share}, withSite(func(s *site) error {
			h, err := t.setUp(ctx, s)
			if err != nil {
				return err
			}
			var failedCached, failedAlone float64
			for range rounds {
				alone, err := h.fetch(ctx)
				if err != nil {
					return err
				}
				cached, hits, err := h.fetchCached(ctx, t.policy)
				if err != nil {
					return err
				}
				rate.add(cached.mbits, alone.mbits)
				cpu.add(1e3*cached.cpu.Seconds(), 1e3*alone.cpu.Seconds())
				share.add(hits, 0)
				if cached.mbits == 0 {
					failedCached++
				}
				if alone.mbits == 0 {
					failedAlone++
				}
			}
			failed.add(failedCached, failedAlone) // totals, since a median would hide a few
			return nil
		})
	}}
}

// hosts are the two ends of a transfer.
type hosts struct {
	server, client *forwarder.Forwarder
	uplink         *netlab.Interface // the server's
	content        []byte
}

// setUp leaves the file in the serving forwarder's own store.
func (t transfer) setUp(ctx context.Context, s *site) (*hosts, error) {
	l, err := s.link(1500)
	if err == nil && t.rate > 0 {
		err = l.near.Shape(t.rate)
	}
	if err != nil {
		return nil, err
	}
	h := &hosts{uplink: l.near, content: make([]byte, t.size)}
	_, _ = rand.Read(h.content) // never fails
	if h.server, err = t.start(ctx, s.node, false); err != nil {
		return nil, err
	}
	s.onClose(h.server.Close)
	if h.client, err = t.start(ctx, s.outside, true); err != nil {
		return nil, err
	}
	s.onClose(h.client.Close)
	server := faceuri.UDP(netip.AddrPortFrom(l.nearIP, ndn.UDPPort))
	if err := errors.Join(h.server.Publish(ctx, fileName, h.content), h.client.Route(ctx, fileName, server)); err != nil {
		return nil, err
	}
	_, err = h.fetch(ctx)
	return h, err
}

// fetched is the outcome of one fetch.
type fetched struct {
	mbits float64       // a second; 0 if the fetch failed
	cpu   time.Duration // of the serving forwarder
}

// fetch takes a fetch that stops short as a result, and wrong bytes as an error.
func (h *hosts) fetch(ctx context.Context) (fetched, error) {
	time.Sleep(fetchPause)
	limited, cancel := context.WithTimeout(ctx, fetchLimit)
	defer cancel()
	before, errBefore := h.server.CPU()
	start := time.Now()
	out, errFetch := h.client.Fetch(limited, fileName)
	took := time.Since(start)
	after, errAfter := h.server.CPU()
	f := fetched{cpu: after - before}
	switch {
	case errors.Is(errFetch, forwarder.ErrNotStarted):
		return f, errFetch
	case !bytes.HasPrefix(h.content, out.Stdout):
		return f, fmt.Errorf("the %d bytes fetched are not the file's", len(out.Stdout))
	case errFetch == nil && len(out.Stdout) == len(h.content):
		f.mbits = 8e-6 * float64(len(h.content)) / took.Seconds()
	}
	return f, errors.Join(ctx.Err(), errBefore, errAfter)
}

// fetchCached starts a front cache, fills it by one fetch, and measures the next.
// It also returns the share of that fetch's Interests that the kernel answered.
func (h *hosts) fetchCached(ctx context.Context, policy string) (f fetched, share float64, err error) {
	var node *agent.Agent
	err = h.uplink.Namespace.Do(func() (err error) {
		node, err = agent.Start(agent.Config{
			Cache: agent.Cache{Policy: policy},
			Front: agent.Front{Interfaces: []string{h.uplink.Name}},
		}, agent.Options{})
		return err
	})
	if err != nil {
		return f, 0, err
	}
	defer func() { err = errors.Join(err, node.Close()) }()
	if _, err := h.fetch(ctx); err != nil {
		return f, 0, err
	}
	before, errBefore := node.Status()
	f, err = h.fetch(ctx)
	after, errAfter := node.Status()
	hits, misses := after.Total.Hits-before.Total.Hits, after.Total.Misses-before.Total.Misses
	return f, float64(hits) / float64(max(hits+misses, 1)), errors.Join(errBefore, err, errAfter)
}
