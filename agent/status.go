package agent

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/utilcache/utilcache/internal/node/attach"
	"github.com/utilcache/utilcache/internal/node/datapath"
	"github.com/utilcache/utilcache/internal/node/pin"
	"github.com/utilcache/utilcache/loader"
)

// Status is a node's settings and counters at one moment.
type Status struct {
	Name     string `json:"name"`
	Front    bool   `json:"front"` // whether it is a front cache
	Policy   string `json:"policy"`
	Capacity int    `json:"capacity"`       // under a Size, of the smallest packets
	Size     int64  `json:"size,omitempty"` // bytes
	Optimize string `json:"optimize"`
	MaxData  int    `json:"max_data"`
	// AgentPID is 0 while the datapath serves with no agent.
	AgentPID      int                `json:"agent_pid"`
	Metrics       string             `json:"metrics,omitempty"` // the address served on
	MaxCost       float64            `json:"max_cost"`          // w̄max
	Interfaces    []attach.Interface `json:"interfaces"`
	Faces         []FaceStatus       `json:"faces"`
	OnDemandFaces []OnDemandFace     `json:"guests,omitempty"`    // the faces that listen has made
	Forwarder     []Endpoint         `json:"forwarder,omitempty"` // where a front cache looks for it
	Follow        *FollowStatus      `json:"follow,omitempty"`
	Firewall      Firewall           `json:"firewall"`
	// Overflows is, by table, how often it turned away or forgot something that still mattered.
	Overflows map[string]uint64 `json:"overflows"`
	Memory    loader.Memory     `json:"memory"`
	Usage     *loader.Usage     `json:"usage,omitempty"` // see ReadStatusWithUsage
	Reloads   int               `json:"reloads"`         // times that this agent has reloaded, or replaced its node for a command
	Routes    int               `json:"routes"`
	NoFace    Traffic           `json:"no_face"` // what came from no face, other protocols included
	Total     Traffic           `json:"total"`

	routes   []Route
	stateDir string // in which the routes are yet to be read
	store    provenance
	config   Config
}

// FaceStatus is a face as it was last resolved, and its traffic.
type FaceStatus struct {
	Name      string `json:"name"`
	Interface string `json:"interface"`
	Local     string `json:"local"`
	Remote    string `json:"remote"`
	NextHop   string `json:"next_hop,omitempty"` // a UDP face's MAC address
	Up        bool   `json:"up"`
	MTU       int    `json:"mtu"`
	VLAN      uint16 `json:"vlan,omitempty"`
	Cost      uint32 `json:"cost"`
	RTT       bool   `json:"rtt"` // whether the cost is measured, and Cost only stands in
	MaxULC    uint32 `json:"max_ulc"`
	XDPXmit   string `json:"xdp_reach"`
	// DownReason says why a face is not Up.
	DownReason string `json:"down_reason,omitempty"`
	Blocked    bool   `json:"blocked,omitempty"` // whether that is the host's policy
	// QueueLimit is the bytes that the interface's qdisc holds, or 0 if it has no queue.
	QueueLimit int `json:"queue_limit"`
	// Tapped is whether a tap gets Ethernet Interests before TC, which then answers none.
	Tapped bool `json:"overheard"`
	Traffic
}

// Traffic holds counters since the face was added. They outlast crashes and reloads.
type Traffic struct {
	Packets  []Packets `json:"packets"` // received; zero counts are left out
	Hits     uint64    `json:"hits"`
	Misses   uint64    `json:"misses"`    // Interests forwarded, aggregated or passed up
	PassedUp uint64    `json:"passed_up"` // the misses that a front cache left to the forwarder
	// The policy's gate judges each hit, and each miss as its Data comes.
	Effective     uint64   `json:"effective_requests"`
	Noneffective  uint64   `json:"noneffective_requests"`
	BytesServed   uint64   `json:"bytes_served"` // the Data of hits
	InterestsSent uint64   `json:"interests_sent"`
	DataSent      uint64   `json:"data_sent"`
	NacksSent     uint64   `json:"nacks_sent"`
	CostPaid      uint64   `json:"link_cost_paid"`  // the face's cost, over the Data received by it
	CostSaved     uint64   `json:"link_cost_saved"` // the stored cost, over hits
	Admitted      uint64   `json:"admitted"`
	NotAdmitted   uint64   `json:"not_admitted"`
	SamplesLost   uint64   `json:"samples_lost"`
	ULCOverLimit  uint64   `json:"ulc_doubted"` // Data whose cost was above the face's max_ulc
	Marked        uint64   `json:"marked"`      // hits sent with a congestion mark
	Bypassed      Bypassed `json:"withheld"`
}

// Bypassed counts, by cause, the Interests that went on as misses though their Data was stored.
type Bypassed struct {
	Paced  uint64 `json:"paced"`     // the peer was getting hits as fast as it takes them
	Queue  uint64 `json:"queue"`     // the interface's queue had no room
	Tapped uint64 `json:"overheard"` // the forwarder had seen the Interest already
	Lease  uint64 `json:"lease"`     // the forwarder had not lately sent Data by the face, or a lease was due
	Probe  uint64 `json:"probe"`     // the forwarder was to show what the Data costs now
}

// Causes yields each cause's name and count.
func (w Bypassed) Causes(yield func(cause string, count uint64) bool) {
	_ = yield("paced", w.Paced) && yield("queue", w.Queue) && yield("overheard", w.Tapped) && yield("lease", w.Lease) && yield("probe", w.Probe)
}

// Packets counts the packets that one hook decided for one reason.
type Packets struct {
	Hook    string `json:"hook"`
	Reason  string `json:"reason"`
	Verdict string `json:"verdict"`
	Count   uint64 `json:"count"`
}

// Status reports on the node. It fails once the agent is closed.
func (a *Agent) Status() (Status, error) {
	a.mu.RLock()
	defer a.mu.RUnlock()
	if a.node == nil {
		return Status{}, pin.ErrNotServing
	}
	s := *a.description.Load()
	s.Faces, s.Interfaces, s.Forwarder = slices.Clone(s.Faces), slices.Clone(s.Interfaces), slices.Clone(s.Forwarder)
	err := s.count(a.node)
	return s, err
}

// WhyDown says why a face is down. It is empty for one that is up, or that is not there.
func (a *Agent) WhyDown(face string) string {
	for _, f := range a.description.Load().Faces {
		if f.Name == face {
			return f.DownReason
		}
	}
	return ""
}

// ReadStatus reports on the node pinned in stateDir, whether or not its agent
// is alive. If none is at work there, the error matches pin.ErrNotServing.
func ReadStatus(stateDir string) (Status, error) { return readStatus(stateDir, false) }

// ReadStatusWithUsage also scans the store and the PIT, if this build can read them.
func ReadStatusWithUsage(stateDir string) (Status, error) { return readStatus(stateDir, true) }

func readStatus(stateDir string, withUsage bool) (s Status, err error) {
	pinned, err := loader.OpenPinned(stateDir)
	if err != nil {
		return s, err
	}
	defer pinned.Close()
	if err := s.decode(pinned.Meta.Description); err != nil {
		return s, fmt.Errorf("read the description of the node at %s: %w", stateDir, err)
	}
	s.stateDir = stateDir
	s.Interfaces = append([]attach.Interface{}, pinned.Interfaces...) // in JSON, a list even when empty
	if !pinned.Locked {
		s.AgentPID, s.Metrics = 0, ""
		s.Follow.lapse(noAgent)
		for i := range s.Forwarder {
			s.Forwarder[i].State = ForwarderUnknown
		}
	}
	if err := s.count(pinned.Node); err != nil || !withUsage {
		return s, err
	}
	usage, err := pinned.Node.Usage()
	if errors.Is(err, pin.ErrLayout) {
		return s, nil
	}
	s.Usage = &usage
	return s, err
}

// describe returns a Status without its counters.
func (a *Agent) describe() *Status {
	tables := a.config.tables()
	s := &Status{
		Name: cmp.Or(a.config.Name, defaultName), Policy: tables.Policy, Capacity: tables.MostEntries(),
		Size: tables.Size, Optimize: cmp.Or(a.config.Cache.Optimize, "requests"), MaxData: tables.MaxData,
		AgentPID: os.Getpid(), Metrics: a.config.Metrics, Routes: len(a.config.Routes),
		Front: a.config.isFront(), routes: a.config.Routes, store: a.store, Firewall: a.firewall,
		Reloads: a.reloads, config: a.config,
	}
	if tables.Follow {
		s.Follow = new(a.following)
	}
	if tables.IgnoreFirewall {
		s.Firewall.State = FirewallIgnored
	}
	if a.attachment != nil {
		s.Interfaces = a.attachment.Interfaces()
	}
	for i := range a.faces {
		s.Faces = append(s.Faces, a.faces[i].describe())
	}
	for _, e := range a.endpoints {
		s.Forwarder = append(s.Forwarder, e.Endpoint)
	}
	return s
}

func (s *Status) encode() json.RawMessage {
	encoded, _ := json.Marshal(published{s, nil, s.store, s.config.portable()}) // its one float is finite
	return encoded
}

func (f *face) describe() FaceStatus {
	s := FaceStatus{Name: f.config.Name, Interface: f.config.Interface, Up: f.up(), MTU: f.MTU, Cost: f.Cost, XDPXmit: xmitNames[f.XDP]}
	s.VLAN, s.RTT, s.MaxULC = f.VLAN, f.RTT, cmp.Or(f.MaxULC, loader.DefaultMaxULC)
	s.QueueLimit, s.Tapped = f.QueueLimit, f.Tapped
	s.DownReason = f.whyDown()
	s.Blocked = f.blocked != "" && s.DownReason == f.blocked
	s.Local, s.Remote = faceURIs(f.Face)
	if f.isUDP() {
		s.NextHop = f.RemoteMAC.String()
	}
	return s
}

func (s *Status) count(node *loader.Node) error {
	counters, err := node.Counters(len(s.Faces))
	if err != nil {
		return err
	}
	s.Overflows = counters.Overflows
	s.NoFace.add(counters.NoFace, s.Front)
	s.Total.add(counters.NoFace, s.Front)
	s.Total.add(counters.Removed, s.Front)
	for i, c := range counters.Faces {
		s.Faces[i].add(c, s.Front)
		s.Total.add(c, s.Front)
	}
	if s.Follow != nil {
		s.Follow = new(*s.Follow) // the description's is shared
		s.Follow.Share = float64(s.Total.Misses-s.Total.PassedUp) / float64(max(s.Total.Misses, 1))
	}
	if err := s.listOnDemand(node); err != nil {
		return err
	}
	if s.Memory, err = node.Memory(); err != nil {
		return err
	}
	s.MaxCost, err = node.MaxCost()
	return err
}

func (t *Traffic) add(c loader.FaceCounters, front bool) {
	if front {
		passed := c.Total(loader.ReasonNoRoute)
		t.PassedUp += passed
		t.Misses += passed
	}
	t.Effective += c.Effective
	t.Noneffective += c.Noneffective
	t.BytesServed += c.BytesServed
	t.NacksSent += c.NacksSent
	t.ULCOverLimit += c.UlcOverLimit
	t.InterestsSent += c.InterestsSent
	t.DataSent += c.DataSent
	t.CostPaid += c.CostPaid
	t.CostSaved += c.CostSaved
	t.Admitted += c.Admitted
	t.NotAdmitted += c.NotAdmitted
	t.SamplesLost += c.SamplesLost
	t.Marked += c.Marked
	t.Bypassed.Paced += c.Bypassed[datapath.BYPASS_PACED]
	t.Bypassed.Queue += c.Bypassed[datapath.BYPASS_QUEUE]
	t.Bypassed.Tapped += c.Bypassed[datapath.BYPASS_TAPPED]
	t.Bypassed.Lease += c.Bypassed[datapath.BYPASS_LEASE]
	t.Bypassed.Probe += c.Bypassed[datapath.BYPASS_PROBE]
	if t.Packets == nil {
		t.Packets = []Packets{} // in JSON, a list even when empty
	}
	for _, count := range c.Packets {
		switch count.Reason {
		case loader.ReasonHit:
			t.Hits += count.Packets
		case loader.ReasonForwarded, loader.ReasonAggregated:
			t.Misses += count.Packets
		}
		reason := count.Reason.String()
		if i := slices.IndexFunc(t.Packets, func(p Packets) bool { return p.Hook == count.Hook && p.Reason == reason }); i >= 0 {
			t.Packets[i].Count += count.Packets
		} else {
			t.Packets = append(t.Packets, Packets{count.Hook, reason, count.Reason.Verdict(), count.Packets})
		}
	}
}
