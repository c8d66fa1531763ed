package main

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/dustin/go-humanize/english"

	"github.com/utilcache/utilcache/agent"
	"github.com/utilcache/utilcache/internal/base/capture"
	"github.com/utilcache/utilcache/internal/base/outfile"
	"github.com/utilcache/utilcache/internal/ops/replay"
	"github.com/utilcache/utilcache/loader"
	"github.com/utilcache/utilcache/pktgen"
)

type replayFlags struct {
	config, output string
	realtime, json bool
	fixChecksums   bool
}

func newReplay() *cobra.Command {
	var f replayFlags
	cmd := &cobra.Command{
		Use:   "replay FILE",
		Short: "Pass a capture through the datapath and say what became of each packet",
		Long: `Passes a pcap or pcapng file (- for standard input) through the real programs.
Nothing is attached and nothing reaches a network.

With no config, the node stands between all who speak NDN in the capture: each
has a face, and names are routed to whoever answered them.`,
		Example: `  utilcache replay ndn.pcap
  utilcache replay -c node.yaml -w sent.pcap --json ndn.pcapng`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error { return f.run(cmd, args[0]) },
	}
	cmd.Flags().StringVarP(&f.config, "config", "c", "", "take the cache, faces and routes from this node `file`")
	cmd.Flags().StringVarP(&f.output, "write", "w", "", "write what the node sends to this pcap `file`; - is standard output")
	cmd.Flags().BoolVar(&f.realtime, "realtime", false, "keep the capture's pauses, so that lifetimes and freshness run out")
	cmd.Flags().BoolVar(&f.fixChecksums, "fix-checksums", false, "put IPv4 and UDP checksums right, for a capture taken with checksum offload")
	cmd.Flags().BoolVar(&f.json, "json", false, "print JSON")
	return cmd
}

func (f *replayFlags) run(cmd *cobra.Command, path string) error {
	config, err := f.check(cmd, path)
	if err != nil {
		return err
	}
	packets, readErr := f.read(cmd, path)
	if readErr != nil && len(packets) == 0 {
		return readErr
	}
	var setup replay.Setup
	if f.config == "" {
		setup = replay.Derive(packets)
	} else if setup, err = replay.Configure(config, packets); err != nil {
		return err
	}
	if err := loader.CheckPrivileges(); err != nil {
		return err
	}
	report, err := f.replay(cmd, setup, packets)
	if err != nil && len(report.Packets) == 0 {
		return err
	}
	if err = cmp.Or(err, readErr); err != nil {
		report.Error = err.Error()
	}
	bad := func(t replay.Total) bool { return t.Reason == loader.ReasonBadChecksum.String() }
	if !f.fixChecksums && slices.ContainsFunc(report.Summary, bad) {
		defer cmd.PrintErrln("Some checksums are bad. If the capturing host left them to its NIC, try --fix-checksums.")
	}
	return errors.Join(err, printResult(cmd, f.json, report, printReplay))
}

// check reads the configuration, if there is one, and refuses an output that would spoil an input.
func (f *replayFlags) check(cmd *cobra.Command, path string) (config agent.Config, err error) {
	if f.config != "" {
		if config, err = agent.ReadConfig(f.config); err != nil {
			return config, err
		}
	}
	if path == "-" {
		path = "/dev/stdin"
	}
	plan := config.Cache.Plan
	if !filepath.IsAbs(plan) {
		plan = filepath.Join(filepath.Dir(f.config), plan)
	}
	return config, checkOutput(cmd, outfile.NewSet(path, f.config, plan), "write", f.output)
}

func (f *replayFlags) read(cmd *cobra.Command, path string) (packets []pktgen.Captured, err error) {
	in := os.Stdin
	if path != "-" {
		if in, err = os.Open(path); err != nil {
			return nil, err
		}
		defer in.Close()
	}
	if packets, err = abandon(cmd.Context(), func() ([]pktgen.Captured, error) { return replay.Read(in) }); err != nil {
		err = fmt.Errorf("%s: %w", in.Name(), err)
	}
	return packets, err
}

func (f *replayFlags) replay(cmd *cobra.Command, setup replay.Setup, packets []pktgen.Captured) (report replay.Report, err error) {
	options := replay.Options{Realtime: f.realtime, FixChecksums: f.fixChecksums}
	if f.output != "" {
		file, openErr := outfile.Create(f.output, outfile.Private)
		if openErr != nil {
			return report, openErr
		}
		defer file.Close()
		buffered := bufio.NewWriter(impatientWriter{file})
		defer func() {
			if err = cmp.Or(err, buffered.Flush()); err == nil {
				err = file.Commit()
			}
		}()
		if options.Output, err = pktgen.NewCaptureWriter(buffered); err != nil {
			return report, err
		}
	}
	return replay.Run(cmd.Context(), setup, packets, options)
}

func printReplay(w io.Writer, r replay.Report) error {
	out := bufio.NewWriter(w)
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	source := "from the config"
	if r.Derived {
		source = "derived from the capture"
	}
	fmt.Fprintf(table, "Node %s: %s, %d packets\n", source, r.Policy, r.Capacity)
	for _, face := range r.Faces {
		fmt.Fprintf(table, "  face   %s\n", face)
	}
	for _, route := range r.Routes {
		fmt.Fprintf(table, "  route  %s → %s\n", route.Prefix, route.Face)
	}
	fmt.Fprintln(table, "\nNO.\tBYTES\tFACE\tKIND\tVERDICT\tREASON\tULC\tMEAN COST\tREQUEST\tNAME")
	for _, p := range r.Packets {
		ulc, mean, gate := p.Words()
		fmt.Fprintf(table, "%d\t%d\t%s\t%s\t%s\t%s\t", p.Number, p.Length, cmp.Or(p.Face, "-"), cmp.Or(p.Transport, p.Kind), p.Verdict, p.Reason)
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\n", cmp.Or(ulc, "-"), cmp.Or(mean, "-"), cmp.Or(gate, "-"), cmp.Or(p.Name, "-"))
	}
	fmt.Fprintln(table, "\nPACKETS\tVERDICT\tREASON")
	for _, total := range r.Summary {
		fmt.Fprintf(table, "%d\t%s\t%s\n", total.Packets, total.Verdict, total.Reason)
	}
	printStreams(table, r.Streams)
	for _, note := range r.Notes {
		fmt.Fprintf(table, "\n%s\n", note)
	}
	return cmp.Or(table.Flush(), out.Flush())
}

func printStreams(w io.Writer, streams []capture.Stream) {
	if len(streams) == 0 {
		return
	}
	titles := map[string]string{capture.TransportTCP: "TCP", capture.TransportWebSocket: "WebSocket"}
	fmt.Fprintln(w)
	for _, s := range streams {
		fmt.Fprintf(w, "NDN over %s: %s between %s and %s\n", titles[s.Transport], english.Plural(s.Packets, "packet", ""), s.Ends[0], s.Ends[1])
	}
	fmt.Fprintln(w, "A node serves only UDP and Ethernet faces. It leaves these packets to the host, and counts them as not_ndn.")
}
