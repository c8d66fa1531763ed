package main

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"github.com/google/gopacket/pcapgo"
	"github.com/spf13/cobra"

	"github.com/utilcache/utilcache/agent"
	"github.com/utilcache/utilcache/loader"
	"github.com/utilcache/utilcache/ndn"
)

func init() { commands = append(commands, newTrace) }

const tracePoll = 5 * time.Millisecond

type traceFlags struct {
	nodeFlags
	sample, count int
	duration      time.Duration
	capture       string
}

func newTrace() *cobra.Command {
	f := traceFlags{sample: 1}
	cmd := &cobra.Command{
		Use:   "trace [PREFIX]",
		Short: "Print what a node decides for each NDN packet, and why",
		Long: `Print what a node decides for each NDN packet, and why.

tcpdump does not see what XDP handles; --write captures it. A node takes one
tracer at a time, and stops tracing when the tracer ends, however it ends.`,
		Example: "  sudo utilcache trace /video --count 20\n  sudo utilcache trace --sample 1000 --duration 10s --write edge.pcap",
		Args:    cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			prefix, err := prefixArg(args)
			switch {
			case err != nil:
				return err
			case f.sample < 1 || f.sample > loader.MaxSampling:
				return usagef("--sample %d is out of range; use 1 to %d", f.sample, loader.MaxSampling)
			case f.duration < 0:
				return usagef("--duration %v is negative", f.duration)
			}
			return f.run(cmd, prefix)
		},
	}
	f.addTo(cmd)
	cmd.Flags().IntVar(&f.sample, "sample", f.sample, "take one packet in `N`, at random")
	cmd.Flags().Var(countOf(&f.count), "count", "stop after `N` decisions")
	cmd.Flags().DurationVar(&f.duration, "duration", 0, "stop after this long")
	cmd.Flags().StringVarP(&f.capture, "write", "w", "", "also write the frames, as they arrived, to a pcap `FILE`")
	return cmd
}

func (f *traceFlags) run(cmd *cobra.Command, prefix ndn.Name) (err error) {
	// The tracer comes first, so that one that is refused spoils no capture.
	tracer, err := loader.Trace(f.stateDir, f.sample)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, tracer.Close()) }()
	p := tracePrinter{out: bufio.NewWriter(cmd.OutOrStdout()), json: f.json}
	if f.capture != "" {
		file, createErr := os.Create(f.capture)
		if createErr != nil {
			return createErr
		}
		defer func() { err = errors.Join(err, file.Close()) }()
		if err := p.captureTo(file); err != nil {
			return err
		}
	}
	ctx := cmd.Context()
	if f.duration > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, f.duration)
		defer cancel()
	}
	slog.Info("tracing", "one_in", f.sample)
	wanted := func() bool { return f.count == 0 || p.printed < f.count }
	for last := false; !last && wanted(); time.Sleep(tracePoll) {
		last = ctx.Err() != nil // one more round, for what came before the end
		printErr := p.follow(tracer.Pinned)
		pollErr := tracer.Poll(func(e loader.Event) bool {
			if printErr == nil && ndn.Name(e.Name).HasPrefix(prefix) {
				printErr = p.print(e)
			}
			return printErr == nil && wanted()
		})
		if err := errors.Join(pollErr, printErr, p.flush()); err != nil {
			return err
		}
	}
	slog.Info("traced", "decisions", p.printed, "lost", tracer.Lost)
	if tracer.Lost > 0 {
		slog.Warn("packets came faster than they could be printed; raise --sample")
	}
	if p.frameless > 0 {
		slog.Warn("the capture lacks the last fragment of each packet that the node reassembled", "packets", p.frameless)
	}
	return nil
}

type tracePrinter struct {
	out, file          *bufio.Writer
	capture            *pcapgo.Writer
	json               bool
	node               *loader.Pinned
	faces              []agent.FaceStatus
	printed, frameless int
}

func (p *tracePrinter) captureTo(file *os.File) error {
	const snapLength = 1 << 16
	p.file = bufio.NewWriter(file)
	p.capture = pcapgo.NewWriterNanos(p.file)
	return p.capture.WriteFileHeader(snapLength, layers.LinkTypeEthernet)
}

// follow learns the faces of a node that is new to it.
func (p *tracePrinter) follow(node *loader.Pinned) error {
	if node == p.node {
		return nil
	}
	var status agent.Status
	if err := json.Unmarshal(node.Description, &status); err != nil {
		return fmt.Errorf("read the node's description: %w", err)
	}
	p.node, p.faces = node, status.Faces
	return nil
}

func (p *tracePrinter) face(index int) string {
	switch {
	case index < 0:
		return ""
	case index < len(p.faces):
		return p.faces[index].Name
	default:
		return fmt.Sprint("#", index)
	}
}

type decision struct {
	Time    time.Time `json:"time"`
	Hook    string    `json:"hook"`
	Face    string    `json:"face"`
	Type    string    `json:"type,omitempty"`
	Name    string    `json:"name,omitempty"`
	Reason  string    `json:"reason"`
	Verdict string    `json:"verdict"`
	Out     string    `json:"out,omitempty"`
	Bytes   int       `json:"bytes,omitempty"`
}

func (p *tracePrinter) print(e loader.Event) error {
	p.printed++
	if p.capture != nil && len(e.Frame) == 0 {
		p.frameless++
	} else if p.capture != nil {
		if err := p.capture.WritePacket(gopacket.CaptureInfo{Timestamp: e.Time, CaptureLength: len(e.Frame), Length: len(e.Frame)}, e.Frame); err != nil {
			return err
		}
	}
	d := decision{
		Time: e.Time, Hook: e.Hook, Face: cmp.Or(p.face(e.In), "none"), Type: e.Type,
		Reason: e.Reason.String(), Verdict: e.Reason.Verdict(), Out: p.face(e.Out), Bytes: len(e.Frame),
	}
	if e.Name != nil {
		d.Name = ndn.Name(e.Name).String()
	}
	if p.json {
		return json.NewEncoder(p.out).Encode(d)
	}
	_, err := fmt.Fprintf(p.out, "%s %-3s %-8s %-8s %-14s → %-8s %s\n",
		d.Time.Format("15:04:05.000000"), d.Hook, d.Face, cmp.Or(d.Type, "-"), d.Reason, cmp.Or(d.Out, "("+d.Verdict+")"), cmp.Or(d.Name, "-"))
	return err
}

// flush puts the capture first, so that it holds every frame whose decision has been seen.
func (p *tracePrinter) flush() error {
	if p.file != nil {
		if err := p.file.Flush(); err != nil {
			return err
		}
	}
	return p.out.Flush()
}
