// Package replay passes captured packets through the real datapath.
package replay

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/utilcache/utilcache/internal/netlab"
	"github.com/utilcache/utilcache/loader"
	"github.com/utilcache/utilcache/ndn"
	"github.com/utilcache/utilcache/pktgen"
)

// Setup is the node that a capture passes through.
type Setup struct {
	Config    loader.Config // packets arrive by the faces that have no Ifindex
	FaceNames []string
	// Derived says that the node was not in the capture, so that NDN packets
	// must be readdressed to it.
	Derived bool
}

// Options say how to replay.
type Options struct {
	// Realtime keeps the capture's pauses, so that Interests expire and Data
	// goes stale as they did.
	Realtime bool
	Output   *pktgen.CaptureWriter // takes what the node sends; may be nil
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
}

// Total counts the packets that had one reason.
type Total struct {
	Verdict string `json:"verdict"`
	Reason  string `json:"reason"`
	Packets int    `json:"packets"`
}

// Run loads a node and passes the packets through it in order. Nothing is
// attached, and what the node sends stays in a namespace made for the purpose.
// With an error it returns the verdicts so far.
func Run(ctx context.Context, s Setup, packets []pktgen.Captured, o Options) (verdicts []Verdict, err error) {
	s.Config.Faces = slices.Clone(s.Config.Faces)
	for i := range s.Config.Faces {
		face := &s.Config.Faces[i]
		face.Ifindex, face.MTU, face.XDP = cmp.Or(face.Ifindex, loopback), jumboMTU, loader.ReachGeneric
	}
	ns, err := netlab.New()
	if err != nil {
		return nil, err
	}
	defer ns.Close()
	r := replayer{Setup: s, output: o.Output}
	if r.node, err = loader.Load(s.Config); err != nil {
		return nil, err
	}
	defer r.node.Close()

	err = ns.Do(func() (err error) {
		if r.copies, err = openTap(); err != nil {
			return err
		}
		defer r.copies.close()
		start := time.Now()
		for i, p := range packets {
			if o.Realtime {
				sleep(ctx, p.Time.Sub(packets[0].Time)-time.Since(start))
			}
			if err := ctx.Err(); err != nil {
				return err
			}
			v, err := r.pass(p)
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
	loopback = 1 // the ifindex of every test run
	jumboMTU = 9000
)

func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}

type replayer struct {
	Setup
	node   *loader.Node
	copies *tap
	output *pktgen.CaptureWriter
}

func (r *replayer) pass(p pktgen.Captured) (Verdict, error) {
	f := dissect(p.Frame)
	v := Verdict{Length: len(p.Frame) + p.Missing, Kind: f.kind}
	if f.name != nil {
		v.Name = f.name.String()
	}
	if v.Reason = unfit(p); v.Reason != "" {
		v.Verdict = skip
		return v, nil
	}
	if r.Derived && f.faced {
		p.Frame = f.readdress(p.Frame, self)
	}
	outcome, err := r.node.Inject(p.Frame)
	if reason := refusal(p, err); reason != "" {
		v.Verdict, v.Reason = skip, reason
		return v, nil
	} else if err != nil {
		return v, err
	}
	v.Hook, v.Verdict, v.Reason = outcome.Hook, outcome.Reason.Verdict(), outcome.Reason.String()
	if outcome.Face >= 0 {
		v.Face = r.FaceNames[outcome.Face]
	}

	sent, err := r.copies.drain()
	if err != nil {
		return v, err
	}
	if outcome.Frame != nil {
		sent = append(sent, outcome.Frame)
	}
	v.Sent = len(sent)
	if r.output != nil {
		for _, frame := range sent {
			if err := r.output.Write(pktgen.Captured{Time: p.Time, Frame: frame}); err != nil {
				return v, err
			}
		}
	}
	return v, nil
}

// Summarize counts verdicts by reason, the commonest first.
func Summarize(verdicts []Verdict) []Total {
	totals := []Total{}
	for _, v := range verdicts {
		i := slices.IndexFunc(totals, func(t Total) bool { return t.Reason == v.Reason })
		if i < 0 {
			i, totals = len(totals), append(totals, Total{Verdict: v.Verdict, Reason: v.Reason})
		}
		totals[i].Packets++
	}
	slices.SortStableFunc(totals, func(a, b Total) int { return b.Packets - a.Packets })
	return totals
}

// Route is a route by the names that a user knows.
type Route struct {
	Prefix ndn.Name `json:"prefix"`
	Face   string   `json:"face"`
}

// Routes lists the node's routes.
func (s Setup) Routes() []Route {
	routes := []Route{}
	for _, r := range s.Config.Routes {
		routes = append(routes, Route{r.Prefix, s.FaceNames[r.Face]})
	}
	return routes
}
