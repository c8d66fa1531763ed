package agent

import (
	"cmp"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/utilcache/utilcache/internal/base/hostmem"
	"github.com/utilcache/utilcache/internal/base/sets"
	"github.com/utilcache/utilcache/internal/base/ulc"
	"github.com/utilcache/utilcache/internal/node/attach"
	"github.com/utilcache/utilcache/internal/node/policyfile"
	"github.com/utilcache/utilcache/loader"
)

// Config describes a node. It is read from YAML by ReadConfig, or built in Go,
// where a zero or nil field stands for its default; yaml.Marshal writes it.
// docs/configuration.md describes every key.
type Config struct {
	Name string `yaml:"name,omitempty"`
	// Forwarder is yes, no or auto: whether an NDN forwarder runs on the host.
	Forwarder string `yaml:"forwarder,omitempty"`
	// Follow is the Unix socket of the forwarder, by whose routes a front cache then forwards in the kernel.
	Follow    string    `yaml:"follow,omitempty"`
	Front     Front     `yaml:"front,omitempty"`
	Cache     Cache     `yaml:"cache,omitempty"`
	Estimator Estimator `yaml:"estimator,omitempty"`
	Datapath  Datapath  `yaml:"datapath,omitempty"`
	Faces     []Face    `yaml:"faces,omitempty"`
	Listen    []Listen  `yaml:"listen,omitempty"`
	Routes    []Route   `yaml:"routes,omitempty"`
	Metrics   string    `yaml:"metrics,omitempty"` // HOST:PORT to serve Prometheus on; off when empty

	source source
	router bool // see Edit
}

// Front configures a front cache. Setting any of it says that there is a forwarder.
type Front struct {
	Interfaces []string `yaml:"interfaces,omitempty"` // besides those of the faces
	Ports      []uint16 `yaml:"ports,omitempty"`      // the forwarder's UDP ports, besides 6363
	LocalCost  *uint32  `yaml:"local_cost,omitempty"` // of Data that was not seen to arrive
	// Cost and MaxULC are as on a Face, for neighbours that have none. A nil Cost is measured, as with RTT.
	Cost     *uint32 `yaml:"cost,omitempty"`
	MaxULC   uint32  `yaml:"max_ulc,omitempty"`
	MaxFaces int     `yaml:"max_faces,omitempty"` // peers that are answered at once
}

// Cache configures the store.
type Cache struct {
	Policy   string `yaml:"policy,omitempty"`   // one of loader.Policies
	Capacity *int   `yaml:"capacity,omitempty"` // packets; 0 stores nothing
	// Size, in place of Capacity, is the kernel memory that the store may take, as in 4GiB or 500MB.
	Size string `yaml:"size,omitempty"`
	// Optimize is requests, as when empty, or bytes: whether a cost is for each Data or for each byte.
	Optimize string `yaml:"optimize,omitempty"`
	MaxData  int    `yaml:"max_data,omitempty"` // bytes; larger Data is forwarded, not stored
	// The static policy holds the names in Contents, or those that the plan
	// file Plan lists for the node's Name.
	Plan     string   `yaml:"plan,omitempty"`
	Contents []string `yaml:"contents,omitempty"` // NDN URIs
	Exclude  []string `yaml:"exclude,omitempty"`  // prefixes whose Data is never stored
	// File is where the store is saved when the agent stops, and loaded from when a node starts afresh.
	File string `yaml:"file,omitempty"`
	// PolicyFile, in place of Policy, is a gate and a rank in C.
	PolicyFile string `yaml:"policy_file,omitempty" json:",omitempty"`
	// Budget is for the lab, whose caches count their objects' own bytes. No file can set it.
	Budget sets.Budget `yaml:"-"`
	// Compiled is PolicyFile as it was when the Config was first validated. Clear it to have the file read again.
	Compiled *policyfile.Policy `yaml:"-" json:",omitempty"`
}

// Estimator configures w̄, each content's average upstream link cost.
type Estimator struct {
	Alpha   float64       `yaml:"alpha,omitempty"`   // the weight of a new sample, in (0, 1]
	Entries int           `yaml:"entries,omitempty"` // contents remembered
	MaxAge  time.Duration `yaml:"max_age,omitempty"` // a content with no sample for this long is forgotten
}

// Datapath holds the settings that few nodes need.
type Datapath struct {
	Pending int         `yaml:"pending,omitempty"`  // Interests that can wait at once
	ULCType int         `yaml:"ulc_type,omitempty"` // the link-layer field that carries ULC
	XDP     attach.Mode `yaml:"xdp,omitempty"`      // native, generic or off; when empty, native where it can answer
	TC      attach.Mode `yaml:"tc,omitempty"`       // tcx or clsact; the best one when empty
	Seed    uint64      `yaml:"seed,omitempty"`     // fixes the hash key, for experiments only
	Pacing  string      `yaml:"pacing,omitempty"`   // on, as when empty, or off
	// Firewall is honour, as when empty, or ignore: to serve UDP peers whatever the host's policy says, on a test rig.
	Firewall string `yaml:"firewall,omitempty"`
}

// Face is a neighbour, or NDN's multicast group, on an interface.
type Face struct {
	Name      string `yaml:"name"`
	Interface string `yaml:"interface"`
	// Remote is udp4://ADDRESS:PORT, udp6://[ADDRESS]:PORT, ether://[MAC], or empty for the group.
	// A host name may stand for the address; Start and Reload resolve it.
	Remote string  `yaml:"remote,omitempty"`
	Local  string  `yaml:"local,omitempty"` // as a UDP Remote; address or port may be left out
	Cost   *uint32 `yaml:"cost,omitempty"`
	MaxULC uint32  `yaml:"max_ulc,omitempty"` // the most that Data from this face is believed to have cost
	VLAN   uint16  `yaml:"vlan,omitempty"`    // the 802.1Q tag on its frames
	MTU    int     `yaml:"mtu,omitempty"`     // if less than the interface's
	// XDPXmit is none, tx or redirect: what native XDP can send by this face.
	// When empty, the kernel is asked.
	XDPXmit string `yaml:"xdp_reach,omitempty"`
	// RTT is "cost: rtt": the time from Interest to Data, in microseconds, is the whole upstream cost.
	RTT bool `yaml:"-"`

	followed      bool // see setFollowed
	followedMTU   int  // of the followed face for which it stands in
	fragmentsByIP bool // as in loader.Face, for a followed one
}

const rttWord = "rtt"

// MarshalYAML writes f as ReadConfig reads it.
func (f Face) MarshalYAML() (any, error) {
	type plain Face
	if !f.RTT {
		return plain(f), nil
	}
	f.Cost = nil
	var node yaml.Node
	err := node.Encode(plain(f))
	node.Content = append(node.Content, &yaml.Node{Kind: yaml.ScalarNode, Value: "cost"}, &yaml.Node{Kind: yaml.ScalarNode, Value: rttWord})
	return &node, err
}

const (
	defaultName     = "utilcache"
	defaultCapacity = 4096
	defaultCost     = 1
	// A front cache sees whole files: this is 13 of 10 MB, in 8,000-byte segments.
	defaultFrontCapacity = 16384
	// One costly sample sets w̄max, and so starves the coin, for this long. Forgetting
	// early costs little: the packet in hand stands in for a missing w̄.
	defaultMaxAge = 30 * time.Second
)

func valueOr[T int | uint32](p *T, fallback T) T {
	if p == nil {
		return fallback
	}
	return *p
}

// tables returns the datapath's configuration, less faces and routes.
func (c *Config) tables() loader.Config {
	capacity := defaultCapacity
	if c.isFront() {
		capacity = defaultFrontCapacity
	}
	size, _ := hostmem.ParseSize(c.Cache.Size) // Validate reports it
	if c.Cache.Size != "" {
		capacity = 0
	}
	return loader.Config{
		Size:      size,
		Budget:    c.Cache.Budget,
		PerByte:   c.Cache.Optimize == "bytes",
		Forwarder: c.forwarder(),
		Router:    c.router,
		Follow:    c.Follow != "",
		Ports:     c.Front.Ports,
		LocalCost: valueOr(c.Front.LocalCost, defaultCost),
		Policy:    c.Cache.Policy,
		Own:       c.Cache.Compiled,
		Capacity:  valueOr(c.Cache.Capacity, capacity),
		MaxData:   c.Cache.MaxData,
		Pending:   c.Datapath.Pending,
		Costs:     c.Estimator.Entries,
		ULCType:   c.Datapath.ULCType,
		Seed:      c.Datapath.Seed,
		Unpaced:   c.Datapath.Pacing == "off",
		MaxPeers:  c.Front.MaxFaces,

		IgnoreFirewall: c.Datapath.Firewall == "ignore",
	}.WithDefaults()
}

func (c *Config) estimator() Estimator {
	return Estimator{
		Alpha:   cmp.Or(c.Estimator.Alpha, ulc.DefaultAlpha),
		Entries: c.tables().Costs,
		MaxAge:  cmp.Or(c.Estimator.MaxAge, defaultMaxAge),
	}
}
