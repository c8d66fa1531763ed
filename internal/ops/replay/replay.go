// Package replay passes captured packets through the real datapath.
package replay

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/base/capture"
	"github.com/utilcache/utilcache/internal/base/headers"
	"github.com/utilcache/utilcache/internal/base/ulc"
	"github.com/utilcache/utilcache/internal/netlab"
	"github.com/utilcache/utilcache/internal/node/ewma"
	"github.com/utilcache/utilcache/loader"
	"github.com/utilcache/utilcache/ndn"
	"github.com/utilcache/utilcache/pktgen"
)

// Setup is the node that a capture passes through.
type Setup struct {
	Config loader.Config // packets arrive by the faces that have no Ifindex
	// Derived says that the node was not in the capture, so that NDN packets
	// must be readdressed to it.
	Derived bool

	alpha  float64 // of the EWMA; 0 for the default
	frames []frame
}

// Options say how to replay.
type Options struct {
	// Realtime keeps the capture's pauses, so that Interests expire and Data
	// goes stale as they did.
	Realtime bool
	// FixChecksums puts right every IPv4 and UDP checksum, as a NIC would have.
	FixChecksums bool
	Output       *pktgen.CaptureWriter // takes what the node sends; may be nil
}

// Verdict is what became of one packet.
type Verdict struct {
	Number  int    `json:"number"` // from 1
	Length  int    `json:"length"`
	Kind    string `json:"kind"`
	Name    string `json:"name,omitempty"`
	Face    string `json:"face,omitempty"` // that it arrived by
	Hook    string `json:"hook,omitempty"`
	Verdict string `json:"verdict"`
	Reason  string `json:"reason"`
	Sent    int    `json:"sent"` // frames that left the node
	// Transport is that of the Stream to which the packet belongs, if any.
	Transport string `json:"transport,omitempty"`
	loader.Pricing
}

// Total counts the packets that had one reason.
type Total struct {
	Verdict string `json:"verdict"`
	Reason  string `json:"reason"`
	Packets int    `json:"packets"`
}

// Report is a node, and what it made of a capture.
type Report struct {
	Derived  bool             `json:"derived"`
	Policy   string           `json:"policy"`
	Capacity int              `json:"capacity"`
	Faces    []string         `json:"faces"`
	Routes   []Route          `json:"routes"`
	Packets  []Verdict        `json:"packets"`
	Summary  []Total          `json:"summary"`
	Streams  []capture.Stream `json:"streams,omitempty"`
	Notes    []string         `json:"notes,omitempty"`
	Error    string           `json:"error,omitempty"` // why the packets stop short
}

// Route is a route by the names that a user knows.
type Route struct {
	Prefix ndn.Name `json:"prefix"`
	Face   string   `json:"face"`
}

// Run loads a node and passes through it, in order, the packets that it was set
// up for. Nothing is attached, and what the node sends stays in a namespace made
// for the purpose. With an error it reports the verdicts so far.
func Run(ctx context.Context, s Setup, packets []pktgen.Captured, o Options) (Report, error) {
	r := Report{Derived: s.Derived, Policy: s.Config.Policy, Capacity: s.Config.Capacity, Faces: []string{}, Routes: []Route{}}
	for _, face := range s.Config.Faces {
		r.Faces = append(r.Faces, face.Name)
	}
	for _, route := range s.Config.Routes {
		r.Routes = append(r.Routes, Route{route.Prefix, r.Faces[route.Face]})
	}
	verdicts, err := run(ctx, s, packets, o)
	r.Packets, r.Summary = append([]Verdict{}, verdicts...), summarize(verdicts)
	r.Streams, r.Notes = streamsOf(s.frames), notesOn(s.frames)
	return r, err
}

func run(ctx context.Context, s Setup, packets []pktgen.Captured, o Options) (verdicts []Verdict, err error) {
	s.Config.Faces = slices.Clone(s.Config.Faces)
	mtu := standardMTU
	if slices.ContainsFunc(s.frames, func(f frame) bool { return f.ndn && len(f.data) > headers.Ethernet+standardMTU }) {
		mtu = jumboMTU
	}
	for i := range s.Config.Faces {
		face := &s.Config.Faces[i]
		face.Ifindex, face.MTU = cmp.Or(face.Ifindex, loopback), cmp.Or(face.MTU, mtu)
	}
	ns, err := netlab.New()
	if err != nil {
		return nil, err
	}
	defer ns.Close()
	r := replayer{Setup: s, Options: o, sequence: rand.Uint64()}
	if r.node, err = loader.Load(s.Config); err != nil {
		return nil, err
	}
	defer r.node.Close()

	err = ns.Do(func() (err error) {
		if r.copies, err = openTap(); err != nil {
			return err
		}
		defer r.copies.close()
		// Where the node asks its host, it is to find a forwarder.
		for _, face := range s.Config.Faces {
			socket, err := net.ListenUDP("udp", &net.UDPAddr{Port: int(face.Local.Port())})
			if err == nil {
				defer socket.Close()
			} else if !errors.Is(err, unix.EADDRINUSE) { // by an earlier face
				return err
			}
		}
		start := time.Now()
		for i, p := range packets {
			if o.Realtime {
				select {
				case <-ctx.Done():
				case <-time.After(p.Time.Sub(packets[0].Time) - time.Since(start)):
				}
			}
			if err := ctx.Err(); err != nil {
				return err
			}
			v, err := r.pass(p, s.frames[i])
			if err != nil {
				return fmt.Errorf("packet %d: %w", i+1, err)
			}
			v.Number = i + 1
			verdicts = append(verdicts, v)
		}
		return nil
	})
	return verdicts, err
}

const (
	loopback    = 1 // the ifindex of every test run
	standardMTU = 1500
	jumboMTU    = 9000
)

type replayer struct {
	Setup
	Options
	node     *loader.Node
	copies   *tap
	sequence uint64 // of the last fragment made here
}

// prepare makes a frame what the node is to see.
func (r *replayer) prepare(p pktgen.Captured, f *frame) error {
	switch {
	case p.Missing > 0:
		return errSnapped
	case len(p.Frame) < headers.Ethernet:
		return errTooShort
	case !f.ndn:
		f.data = p.Frame
		return nil
	case f.tagged && !r.Derived:
		return errTagged // a test run cannot hand TC a tag as a NIC does
	}
	if r.FixChecksums {
		f.fixChecksums()
	}
	if r.Derived {
		f.readdress(selfFor(f.from))
	}
	return nil
}

func (r *replayer) pass(p pktgen.Captured, f frame) (Verdict, error) {
	v := Verdict{Length: len(p.Frame) + p.Missing, Kind: f.kind, Transport: f.transport()}
	if f.packet != nil && f.packet.Name() != nil {
		v.Name = f.packet.Name().String()
	}
	var outcome loader.Outcome
	err := r.prepare(p, &f)
	if err == nil {
		outcome, err = r.inject(f)
	}
	if reason, ok := errors.AsType[skipError](err); ok {
		v.Verdict, v.Reason = "skip", string(reason)
		return v, nil
	} else if err != nil {
		return v, err
	}
	if err := r.estimate(); err != nil {
		return v, err
	}
	v.Hook, v.Verdict, v.Reason, v.Pricing = outcome.Hook, outcome.Reason.Verdict(), outcome.Reason.String(), outcome.Pricing
	if outcome.Face >= 0 {
		v.Face = r.Config.Faces[outcome.Face].Name
	}

	sent, err := r.copies.drain()
	if err != nil {
		return v, err
	}
	if outcome.Frame != nil {
		sent = append(sent, outcome.Frame)
		if v.Verdict == "host" {
			v.Verdict = "nack" // which left in the packet's place
		}
	}
	v.Sent = len(sent)
	if r.Output != nil {
		for _, frame := range sent {
			if err := r.Output.Write(pktgen.Captured{Time: p.Time, Frame: frame}); err != nil {
				return v, err
			}
		}
	}
	return v, nil
}

// estimate does the agent's work at once. A capture's pauses are seldom kept, so no w̄ is forgotten by age.
func (r *replayer) estimate() error {
	const forever = 365 * 24 * time.Hour
	var samples [16]ewma.Sample // the most that a packet can send
	read, err := r.node.ReadSamples(samples[:])
	if read == 0 {
		return err
	}
	return errors.Join(err, r.node.Estimate(samples[:read], cmp.Or(r.alpha, ulc.DefaultAlpha), forever))
}

// summarize counts verdicts by reason, the commonest first.
func summarize(verdicts []Verdict) []Total {
	totals := []Total{}
	for _, v := range verdicts {
		i := slices.IndexFunc(totals, func(t Total) bool { return t.Reason == v.Reason && t.Verdict == v.Verdict })
		if i < 0 {
			i, totals = len(totals), append(totals, Total{Verdict: v.Verdict, Reason: v.Reason})
		}
		totals[i].Packets++
	}
	slices.SortStableFunc(totals, func(a, b Total) int { return b.Packets - a.Packets })
	return totals
}
