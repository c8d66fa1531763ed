package agent

import (
	"context"
	"errors"
	"net"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/utilcache/utilcache/loader"
)

// noFace is the face label of packets that came from none.
const noFace = "none"

const (
	scrapeTimeout = 10 * time.Second
	idleTimeout   = 5 * time.Minute // longer than any usual scrape interval
	maxScrapers   = 32              // connections
	maxHeader     = 16 << 10        // bytes
)

func metric(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc("utilcache_"+name, help, labels, nil)
}

var (
	nodeInfo        = metric("node_info", "The node's name and policy.", "name", "policy")
	interfaceInfo   = metric("interface_info", "How the node is attached to an interface.", "interface", "xdp", "tc")
	repairCounter   = metric("interface_repairs_total", "Times that a program on an interface was found removed or displaced.", "interface")
	capacityGauge   = metric("cache_capacity_packets", "Packets that the store can hold.")
	entriesGauge    = metric("store_entries", "Data packets in the store.")
	bytesGauge      = metric("store_bytes", "Bytes of the Data in the store.")
	evictionCounter = metric("evictions_total", "Entries evicted since the store was made.")
	pendingGauge    = metric("pending_interests", "Interests that wait for Data, one for each name and face.")
	reloadCounter   = metric("reloads_total", "Times that the agent has reloaded its configuration, or replaced its node for a command.")
	forwarderUp     = metric("forwarder_up", "Whether a front cache's forwarder listens anywhere, and is not frozen.")
	forwarderState  = metric("forwarder_state", "Whether a front cache's forwarder is in a state, at a port or an interface.", "endpoint", "state")
	memoryGauge     = metric("memory_bytes", "Kernel memory that the node's maps take.", "part")
	maxCostGauge    = metric("upstream_link_cost_max", "The highest average upstream link cost of any content.")
	followUpGauge   = metric("follow_up", "Whether the forwarder's routes are known; 0 while they have lapsed.")
	prefixesGauge   = metric("follow_prefixes", "The prefixes last read from the forwarder.")
	offloadedGauge  = metric("follow_offloaded_prefixes", "Those of the forwarder's prefixes that the kernel may forward.")
	offloadShare    = metric("follow_offloaded_ratio", "The share of the misses so far that did not go to the forwarder.")
	faceUpGauge     = metric("face_up", "Whether a face's link is up and its next hop known.", "face")
	faceCostGauge   = metric("face_cost", "The link cost of a face, unless it is measured.", "face")
	packetCounter   = metric("packets_total", "Packets received, by the hook that decided their fate and why.", "face", "hook", "reason", "verdict")
	overflowCounter = metric("table_overflows_total", "Times that a full table turned away or forgot something that still mattered.", "table")
	bypassedCounter = metric("hits_withheld_total", "Interests from a face that went on as misses though their Data was stored.", "face", "cause")

	faceCounters = []struct {
		desc  *prometheus.Desc
		value func(*Traffic) uint64
	}{
		{metric("cache_hits_total", "Interests from a face that the store answered.", "face"), func(t *Traffic) uint64 { return t.Hits }},
		{metric("cache_misses_total", "Interests from a face that were forwarded, aggregated or passed up by a front cache.", "face"), func(t *Traffic) uint64 { return t.Misses }},
		{metric("effective_requests_total", "Hits for a face, and misses whose Data it brought, that passed the policy's gate.", "face"), func(t *Traffic) uint64 { return t.Effective }},
		{metric("noneffective_requests_total", "Hits for a face, and misses whose Data it brought, that the policy's gate ignored.", "face"), func(t *Traffic) uint64 { return t.Noneffective }},
		{metric("served_bytes_total", "Bytes of the Data that the store sent by a face.", "face"), func(t *Traffic) uint64 { return t.BytesServed }},
		{metric("hits_marked_total", "Hits sent by a face with a congestion mark.", "face"), func(t *Traffic) uint64 { return t.Marked }},
		{metric("nacks_sent_total", "Nacks sent by a face.", "face"), func(t *Traffic) uint64 { return t.NacksSent }},
		{metric("ulc_doubted_total", "Data from a face whose upstream link cost was above its max_ulc.", "face"), func(t *Traffic) uint64 { return t.ULCOverLimit }},
		{metric("interests_sent_total", "Interests sent by a face.", "face"), func(t *Traffic) uint64 { return t.InterestsSent }},
		{metric("data_sent_total", "Data sent by a face.", "face"), func(t *Traffic) uint64 { return t.DataSent }},
		{metric("link_cost_paid_total", "A face's cost, summed over the Data received by it.", "face"), func(t *Traffic) uint64 { return t.CostPaid }},
		{metric("link_cost_saved_total", "The upstream link cost of stored Data, summed over the hits for a face.", "face"), func(t *Traffic) uint64 { return t.CostSaved }},
		{metric("data_admitted_total", "Data from a face that was stored.", "face"), func(t *Traffic) uint64 { return t.Admitted }},
		{metric("data_not_admitted_total", "Data from a face that was not stored.", "face"), func(t *Traffic) uint64 { return t.NotAdmitted }},
		{metric("samples_lost_total", "Cost samples that found the ring to the agent full.", "face"), func(t *Traffic) uint64 { return t.SamplesLost }},
	}
)

// collector reads the kernel's counters at each scrape.
type collector func() (Status, error)

// Describe says nothing, which leaves the registry to go by what is collected.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	s, err := c()
	if err != nil {
		out <- prometheus.NewInvalidMetric(packetCounter, err)
		return
	}
	gauge := func(desc *prometheus.Desc, value float64, labels ...string) {
		out <- prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, value, labels...)
	}
	gauge(nodeInfo, 1, s.Name, s.Policy)
	gauge(capacityGauge, float64(s.Capacity))
	gauge(memoryGauge, float64(s.Memory.Store), "store")
	gauge(memoryGauge, float64(s.Memory.Costs), "costs")
	gauge(memoryGauge, float64(s.Memory.Pending), "pending")
	gauge(memoryGauge, float64(s.Memory.Other), "other")
	gauge(maxCostGauge, s.MaxCost)
	gauge(entriesGauge, float64(s.Usage.Entries))
	gauge(bytesGauge, float64(s.Usage.Bytes))
	gauge(pendingGauge, float64(s.Usage.Pending))
	out <- prometheus.MustNewConstMetric(evictionCounter, prometheus.CounterValue, float64(s.Usage.Evictions))
	out <- prometheus.MustNewConstMetric(reloadCounter, prometheus.CounterValue, float64(s.Reloads))
	if s.Front {
		gauge(forwarderUp, oneIf(slices.ContainsFunc(s.Forwarder, func(e Endpoint) bool { return !e.State.gone() })))
	}
	for _, e := range s.Forwarder {
		for _, state := range []ForwarderState{ForwarderListening, ForwarderTapped, ForwarderFrozen, ForwarderAbsent} {
			gauge(forwarderState, oneIf(e.State == state), e.String(), string(state))
		}
	}
	if f := s.Follow; f != nil {
		up := 1.0
		if f.State == FollowLapsed {
			up = 0
		}
		gauge(followUpGauge, up)
		gauge(prefixesGauge, float64(f.Prefixes))
		gauge(offloadedGauge, float64(f.Offloaded))
		gauge(offloadShare, f.Share)
	}
	for table, count := range s.Overflows {
		out <- prometheus.MustNewConstMetric(overflowCounter, prometheus.CounterValue, float64(count), table)
	}
	for _, iface := range s.Interfaces {
		gauge(interfaceInfo, 1, iface.Name, string(iface.XDP), string(iface.TC))
		out <- prometheus.MustNewConstMetric(repairCounter, prometheus.CounterValue, float64(iface.Repairs), iface.Name)
	}
	collectPackets(out, noFace, s.NoFace.Packets, loader.ReasonNotNDN, loader.ReasonNoFace)
	for _, f := range s.Faces {
		gauge(faceUpGauge, oneIf(f.Up), f.Name)
		if !f.RTT {
			gauge(faceCostGauge, float64(f.Cost), f.Name)
		}
		for _, counter := range faceCounters {
			out <- prometheus.MustNewConstMetric(counter.desc, prometheus.CounterValue, float64(counter.value(&f.Traffic)), f.Name)
		}
		for cause, count := range f.Bypassed.Causes {
			out <- prometheus.MustNewConstMetric(bypassedCounter, prometheus.CounterValue, float64(count), f.Name, cause)
		}
		collectPackets(out, f.Name, f.Packets, loader.ReasonHit, loader.ReasonForwarded, loader.ReasonAggregated, loader.ReasonDelivered)
	}
}

func oneIf(b bool) float64 {
	if b {
		return 1
	}
	return 0
}

// collectPackets reports the common reasons from zero, so that rates and ratios
// exist from the first scrape, and the rare ones once they occur.
func collectPackets(out chan<- prometheus.Metric, face string, packets []Packets, common ...loader.Reason) {
	for _, reason := range common {
		for _, hook := range []string{"xdp", "tc"} {
			if !slices.ContainsFunc(packets, func(p Packets) bool { return p.Hook == hook && p.Reason == reason.String() }) {
				packets = append(packets, Packets{Hook: hook, Reason: reason.String(), Verdict: reason.Verdict()})
			}
		}
	}
	for _, p := range packets {
		out <- prometheus.MustNewConstMetric(packetCounter, prometheus.CounterValue, float64(p.Count), face, p.Hook, p.Reason, p.Verdict)
	}
}

// listen returns nil if metrics are off.
func (a *Agent) listen() (net.Listener, error) {
	if a.config.Metrics == "" {
		return nil, nil
	}
	listener, err := net.Listen("tcp", a.config.Metrics)
	if err != nil {
		return nil, a.config.source.errorf("metrics", "%w; choose a free port on one of this host's addresses", err)
	}
	a.config.Metrics = listener.Addr().String() // port 0 has become a real one
	return listener, nil
}

func (a *Agent) serveMetrics(listener net.Listener) {
	registry := prometheus.NewRegistry()
	registry.MustRegister(
		collector(a.statusWithUsage),
		collectors.NewGoCollector(),
		collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}),
	)
	mux := http.NewServeMux()
	// Concurrent scrapes share one reading. MaxRequestsInFlight would let a few that stall refuse the rest.
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{CoalesceGather: true}))
	server := &http.Server{
		Handler: mux, ConnState: new(scrapers).track, MaxHeaderBytes: maxHeader,
		ReadTimeout: scrapeTimeout, WriteTimeout: scrapeTimeout, IdleTimeout: idleTimeout,
	}
	a.metrics = server
	a.workers.Go(func() {
		if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			a.log.Error("cannot serve metrics", "error", err)
		}
	})
	a.log.Info("serving metrics", "url", "http://"+a.config.Metrics+"/metrics")
}

// scrapers caps the server's connections. A new one displaces the one that has been still for
// longest; behind a listener with a limit, it would wait out every stalled one before it.
type scrapers struct {
	mu    sync.Mutex
	conns []net.Conn // by their last change of state
}

func (s *scrapers) track(conn net.Conn, state http.ConnState) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if i := slices.Index(s.conns, conn); i >= 0 {
		s.conns = slices.Delete(s.conns, i, i+1)
	} else if state != http.StateNew {
		return // it was displaced
	}
	if state != http.StateClosed {
		s.conns = append(s.conns, conn)
	}
	if len(s.conns) > maxScrapers {
		if tcp, ok := s.conns[0].(*net.TCPConn); ok {
			_ = tcp.SetLinger(0) // or the kernel keeps what was never read; it fails only if closed
		}
		s.conns[0].Close()
		s.conns = slices.Delete(s.conns, 0, 1)
	}
}

// stopMetrics lets a scrape in progress finish with the maps still open.
func (a *Agent) stopMetrics() {
	if a.metrics == nil {
		return
	}
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	if a.metrics.Shutdown(ctx) != nil {
		a.metrics.Close()
	}
	a.metrics = nil
}
