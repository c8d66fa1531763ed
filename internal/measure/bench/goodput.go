package bench

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/utilcache/utilcache/internal/base/faceuri"
	"github.com/utilcache/utilcache/internal/measure/forwarder"
	"github.com/utilcache/utilcache/ndn"
)

const (
	fileName = "/file"
	// A fetch that takes longer than fetchLimit has failed.
	fetchLimit = time.Minute
	// fetchPause lets the link's queue drain of what the last fetch asked for twice.
	fetchPause = time.Second
)

// transfer is a file fetched from a forwarder over one link.
type transfer struct {
	server, client forwarder.Program // the client has no store, so that each fetch crosses the link
	policy         string
	rate           uint64 // in bit/s; 0 leaves the link unshaped
	size           int
}

// transfers has each link for each forwarder that there is.
func (o Options) transfers(policy string) (plan []measurement) {
	add := func(peer string, server, client forwarder.Program) {
		plan = append(plan,
			transfer{server, client, policy, 0, 20e6}.goodput(peer+"/unshaped"),
			transfer{server, client, policy, 100e6, 20e6}.goodput(peer+"/100mbit"),
			transfer{server, client, policy, 20e6, 8e6}.goodput(peer+"/20mbit"))
	}
	if o.NFD != "" {
		add("nfd", forwarder.NFDOptions{Binary: o.NFD}, forwarder.NFDOptions{Binary: o.NFD, NoStore: true})
	}
	if o.NDND != "" {
		add("ndnd", forwarder.NDNDOptions{Binary: o.NDND}, forwarder.NDNDOptions{Binary: o.NDND, NoStore: true})
	}
	return plan
}

// goodput has the forwarder serve the file alone and behind a front cache, in turn.
// A failed fetch counts as 0 Mbit/s. The case /cpu is the forwarder's time alone, without the cache's work in the kernel.
func (t transfer) goodput(label string) measurement {
	name := "goodput/" + label
	all := []series{{name: name, unit: "Mbit/s"}, {name: name + "/failed", unit: "fetches"}, {name: name + "/cpu", unit: "ms/fetch"}, {name: name + "/from-kernel", unit: "share"}}
	return measurement{all, func(r *run) error {
		h, err := t.setUp(r)
		if err != nil {
			return err
		}
		rate, failed, cpu, share := &r.cases[0], &r.cases[1], &r.cases[2], &r.cases[3]
		err = r.repeat(func() error {
			alone, err := h.fetch(r.ctx)
			if err != nil {
				return err
			}
			cached, hits, err := h.fetchCached(r.ctx, t.policy)
			rate.add(cached.mbits, alone.mbits)
			cpu.add(1e3*cached.cpu.Seconds(), 1e3*alone.cpu.Seconds())
			share.add(hits, 0)
			return err
		})
		failed.add(zeros(rate.values), zeros(rate.baselines)) // totals, since a median would hide a few
		return err
	}}
}

func zeros(values []float64) float64 {
	return float64(len(slices.DeleteFunc(slices.Clone(values), func(v float64) bool { return v != 0 })))
}

// hosts are the two ends of a transfer.
type hosts struct {
	server, client *forwarder.Forwarder
	link           link // whose near end is the server's
	content        []byte
}

// setUp leaves the file in the serving forwarder's own store.
func (t transfer) setUp(r *run) (*hosts, error) {
	l, err := r.link(1500)
	if err == nil && t.rate > 0 {
		err = l.near.Shape(t.rate)
	}
	if err != nil {
		return nil, err
	}
	h := &hosts{link: l, content: make([]byte, t.size)}
	_, _ = rand.Read(h.content) // never fails
	if h.server, err = forwarder.Start(r.ctx, r.inside, t.server); err != nil {
		return nil, err
	}
	r.onClose(h.server.Close)
	if h.client, err = forwarder.Start(r.ctx, r.outside, t.client); err != nil {
		return nil, err
	}
	r.onClose(h.client.Close)
	server := faceuri.UDP(netip.AddrPortFrom(l.nearIP, ndn.UDPPort))
	if err := errors.Join(h.server.Publish(r.ctx, fileName, h.content), h.client.Route(r.ctx, fileName, server)); err != nil {
		return nil, err
	}
	_, err = h.fetch(r.ctx)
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
	s := site{inside: h.link.near.Namespace}
	node, err := s.start(frontCache(policy, h.link))
	if err != nil {
		return f, 0, err
	}
	defer func() { err = errors.Join(err, s.close()) }()
	if _, err := h.fetch(ctx); err != nil {
		return f, 0, err
	}
	before, errBefore := node.Status()
	f, err = h.fetch(ctx)
	after, errAfter := node.Status()
	hits, misses := after.Total.Hits-before.Total.Hits, after.Total.Misses-before.Total.Misses
	return f, float64(hits) / float64(max(hits+misses, 1)), errors.Join(errBefore, err, errAfter)
}
