package status

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/utilcache/utilcache/agent"
	"github.com/utilcache/utilcache/loader"
	"github.com/utilcache/utilcache/ndn"
	"github.com/utilcache/utilcache/pktgen"
)

const tracePoll = 5 * time.Millisecond

// Trace says which of a node's decisions to follow. A zero Count or Duration sets no limit.
type Trace struct {
	Sample, Count int // one packet in Sample
	Duration      time.Duration
	JSON          bool
	Log           io.Writer
	// Capture, if set, gets a pcap of the frames, in writes that each end with a whole frame.
	Capture io.Writer
	// Started is called once Capture has its header, which a tracer that is refused never writes.
	Started func() error
}

// Decision is what a node did with one packet.
type Decision struct {
	Time    time.Time `json:"time"`
	Hook    string    `json:"hook"`
	Face    string    `json:"face"`
	Type    string    `json:"type,omitempty"`
	Name    string    `json:"name,omitempty"`
	Reason  string    `json:"reason"`
	Verdict string    `json:"verdict"`
	Out     string    `json:"out,omitempty"`
	Bytes   int       `json:"bytes,omitempty"`
	From    string    `json:"from,omitempty"` // the sender's address
	loader.Pricing
}

type tracing struct {
	Trace
	out, frames        bytes.Buffer // of one round
	capture            *pktgen.CaptureWriter
	node               *loader.Pinned
	faces              []agent.FaceStatus
	printed, frameless int
}

// Run prints the decisions for names under a prefix, until a limit or the end of ctx.
func (o Trace) Run(ctx context.Context, stateDir string, prefix ndn.Name, out io.Writer) (err error) {
	tracer, err := loader.Trace(stateDir, o.Sample)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, tracer.Close()) }()
	t := tracing{Trace: o}
	if o.Capture != nil {
		if t.capture, err = pktgen.NewCaptureWriter(&t.frames); err != nil {
			return err
		}
		if err := flush(&t.frames, o.Capture); err != nil {
			return err
		}
		if err := o.Started(); err != nil {
			return err
		}
	}
	o.note(fmt.Sprintf("tracing one packet in %d", o.Sample))
	wanted := func() bool { return o.Count == 0 || t.printed < o.Count }
	for start, last := time.Now(), false; !last && wanted(); time.Sleep(tracePoll) {
		// At the end comes one more round, for what came before it.
		last = ctx.Err() != nil || o.Duration > 0 && time.Since(start) >= o.Duration
		printErr := t.follow(tracer.Pinned)
		pollErr := tracer.Poll(func(e loader.Event) bool {
			if printErr == nil && ndn.Name(e.Name).HasPrefix(prefix) {
				printErr = t.print(e)
			}
			return printErr == nil && wanted()
		})
		// The capture goes first, so that it holds every frame whose decision has been seen.
		if err := errors.Join(pollErr, printErr, flush(&t.frames, o.Capture), flush(&t.out, out)); err != nil {
			return err
		}
	}
	o.note(fmt.Sprintf("traced: decisions=%d lost=%d", t.printed, tracer.Lost))
	if tracer.Lost > 0 {
		o.note("packets came faster than they could be printed; raise --sample")
	}
	if t.frameless > 0 {
		o.note(fmt.Sprintf("the capture lacks the last fragment of each packet that the node reassembled: packets=%d", t.frameless))
	}
	return nil
}

func flush(from *bytes.Buffer, to io.Writer) error {
	_, err := from.WriteTo(to) // which leaves it alone if there is nothing
	return err
}

// note tells the user something beside the decisions. A log line would be too wide.
func (o Trace) note(text string) { fmt.Fprint(o.Log, fold("", text, len(gap))) }

// follow learns the faces of a node that is new to it.
func (t *tracing) follow(node *loader.Pinned) error {
	if node == t.node {
		return nil
	}
	var status agent.Status
	if err := json.Unmarshal(node.Meta.Description, &status); err != nil {
		return fmt.Errorf("read the node's description: %w", err)
	}
	t.node, t.faces = node, status.Faces
	return nil
}

func (t *tracing) face(index int) string {
	switch {
	case index < 0:
		return ""
	case index < len(t.faces):
		return t.faces[index].Name
	default:
		return fmt.Sprint("#", index)
	}
}

func (t *tracing) print(e loader.Event) error {
	t.printed++
	if t.capture != nil && len(e.Frame) == 0 {
		t.frameless++
	} else if t.capture != nil {
		if err := t.capture.Write(pktgen.Captured{Time: e.Time, Frame: e.Frame}); err != nil {
			return err
		}
	}
	d := Decision{
		Time: e.Time, Hook: e.Hook, Face: cmp.Or(t.face(e.In), "none"), Type: e.Type,
		Reason: e.Reason.String(), Verdict: e.Reason.Verdict(), Out: t.face(e.Out), Bytes: len(e.Frame), From: e.Sender, Pricing: e.Pricing,
	}
	if e.Name != nil {
		d.Name = ndn.Name(e.Name).String()
	}
	if t.JSON {
		return json.NewEncoder(&t.out).Encode(d)
	}
	return d.Print(&t.out)
}
