package main

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/utilcache/utilcache/internal/base/textfile"
	"github.com/utilcache/utilcache/internal/measure/traffic"
	"github.com/utilcache/utilcache/ndn"
	"github.com/utilcache/utilcache/pktgen"
)

type consumeFlags struct {
	port          portFlags
	config        pktgen.ConsumerConfig
	prefix        ndn.Name
	contents      int
	zipf          float64
	seed          uint64
	trace         string
	sequential    bool
	asJSON, asCSV bool
}

func newPktgenConsume() *cobra.Command {
	var f consumeFlags
	cmd := &cobra.Command{
		Use:   "consume",
		Short: "Send Interests, check the replies, and report loss and round-trip times",
		Long: "Send Interests, check the replies, and report loss and round-trip times.\n\n" +
			"With neither --count nor --duration, a trace runs to its end and anything else for 10s.",
		Example: "  utilcache pktgen consume --remote udp4://192.0.2.1:6363 --zipf 0.8 --count 100000\n" +
			"  utilcache pktgen consume --interface eth1 --trace requests.txt.gz --rate 50000",
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return f.run(cmd) },
	}
	flags := cmd.Flags()
	f.port.register(flags)
	flags.TextVar(&f.prefix, "prefix", ndn.MustParseName("/pktgen"), "the `name` that contents are numbered under")
	flags.IntVar(&f.contents, "contents", 10000, "size of the catalogue")
	flags.Float64Var(&f.zipf, "zipf", 0.8, "Zipf exponent; 0 is uniform")
	flags.Uint64Var(&f.seed, "seed", 1, "seed of the Zipf draws")
	flags.BoolVar(&f.sequential, "sequential", false, "ask for the contents in turn; with --contents 0, never twice")
	flags.StringVar(&f.trace, "trace", "", "ask for the names or ids in this `file`, one a line; may be compressed")
	flags.Uint64VarP(&f.config.Count, "count", "n", 0, "stop after this many requests")
	flags.DurationVarP(&f.config.Duration, "duration", "d", 0, "stop sending after this long")
	flags.IntVar(&f.config.Window, "window", 0, fmt.Sprintf("requests under way at once (default %d, or no limit with --rate)", pktgen.DefaultWindow))
	flags.Float64Var(&f.config.Rate, "rate", 0, "Interests a second, or inf")
	flags.DurationVar(&f.config.Timeout, "timeout", pktgen.DefaultTimeout, "Interest lifetime, after which a request is lost")
	flags.BoolVar(&f.config.MustBeFresh, "fresh", false, "set MustBeFresh")
	flags.IntVar(&f.config.PitToken, "token", 0, "send a PitToken of this many `bytes` and check its echo; ndnd needs 6 or none")
	flags.BoolVar(&f.config.AnyContent, "any-content", false, "do not check content, for producers other than pktgen")
	flags.Uint16Var(&f.config.ULCType, "ulc-type", ndn.DefaultULCType, "link-layer field that carries ULC")
	flags.BoolVar(&f.asJSON, "json", false, "print JSON")
	flags.BoolVar(&f.asCSV, "csv", false, "print CSV")
	cmd.MarkFlagsMutuallyExclusive("json", "csv")
	cmd.MarkFlagsMutuallyExclusive("zipf", "sequential", "trace")
	cmd.MarkFlagsMutuallyExclusive("contents", "trace")
	return cmd
}

func (f *consumeFlags) run(cmd *cobra.Command) error {
	if f.port.Interface == "" && f.port.remote == "" {
		return usagef("say where to send: --interface for Ethernet, or --remote for UDP")
	}
	config := f.config
	switch {
	case cmd.Flags().Changed("count") || cmd.Flags().Changed("duration"):
	case f.trace != "":
		config.Count = math.MaxUint64
	default:
		config.Duration = 10 * time.Second
	}
	switch {
	case f.trace != "":
		file, err := os.Open(f.trace)
		if err != nil {
			return err
		}
		defer file.Close()
		text, err := textfile.NewReader(file)
		if err != nil {
			return fmt.Errorf("%s: %w", f.trace, err)
		}
		config.Workload = traffic.NamingFile(f.trace, pktgen.Trace(f.prefix, text))
	case f.contents < 0:
		return usagef("--contents %d is negative", f.contents)
	case f.sequential:
		config.Workload = pktgen.Sequential(f.prefix, uint64(f.contents))
	default:
		zipf, err := pktgen.NewZipf(f.contents, f.zipf)
		if err != nil {
			return usageError{err}
		}
		config.Workload = zipf.Workload(f.prefix, f.seed)
	}
	if err := config.Validate(); err != nil {
		return usageError{err}
	}
	config.Progress = func(s pktgen.ConsumerStats) {
		slog.Info("consuming", "sent", s.Sent, "satisfied", s.Satisfied, "nacked", s.Nacked, "lost", s.Lost)
	}
	ports, err := f.port.openFace(true)
	if err != nil {
		return err
	}
	defer ports.Close()

	stats, err := pktgen.ConsumeAll(cmd.Context(), ports.All, ports.CPUs, config)
	if err != nil && cmd.Context().Err() == nil && stats.Sent == 0 {
		return err
	}
	if err == nil {
		err = f.verdict(stats)
	}
	return errors.Join(err, f.print(cmd, traffic.NewReport(stats, config.Rate)))
}

func (f *consumeFlags) print(cmd *cobra.Command, r traffic.Report) error {
	text := printConsumed
	if f.asCSV {
		text = traffic.WriteCSV
	}
	err := printResult(cmd, f.asJSON, r, text)
	if !r.RateMet {
		out := cmd.OutOrStdout()
		if f.asJSON || f.asCSV {
			out = cmd.ErrOrStderr()
		}
		fmt.Fprintf(out, "rate not met: asked for %.10g a second, sent %.0f\n", r.RateAsked, r.RateSent)
	}
	return err
}

// verdict fails a run as ping would: some loss is a result, not an error.
func (f *consumeFlags) verdict(s pktgen.ConsumerStats) error {
	switch {
	case s.Sent == 0 && f.trace != "":
		return fmt.Errorf("%s holds no requests", f.trace)
	case s.Corrupt > 0:
		return fmt.Errorf("%d requests got the wrong content or PitToken; if the producer is not pktgen, use --any-content", s.Corrupt)
	case s.Satisfied == 0:
		return errors.New("no request was satisfied; check the peer's address and that it serves --prefix")
	}
	return nil
}

func printConsumed(out io.Writer, r traffic.Report) error {
	us := func(d time.Duration) float64 { return d.Seconds() * 1e6 }
	_, err := fmt.Fprintf(out, `sent       %d in %v, %.0f a second
satisfied  %d (%d merged)
lost       %d (%.3f%%)
other      %d nacked, %d corrupt, %d late, %d unexpected
data       %d, %.0f a second, %d content bytes
ULC        %d, mean %.2f
RTT µs     min %.0f, mean %.0f, p50 %.0f, p90 %.0f, p99 %.0f, p99.9 %.0f, max %.0f
`, r.Sent, r.Elapsed.Round(time.Millisecond), r.RequestsPerSecond, r.Satisfied, r.Merged, r.Lost, 100*r.Loss,
		r.Nacked, r.Corrupt, r.Late, r.Unexpected, r.Data, r.DataPerSecond, r.Bytes, r.ULC, r.MeanULC,
		us(r.RTT.Min), us(r.RTT.Mean), us(r.RTT.P50), us(r.RTT.P90), us(r.RTT.P99), us(r.RTT.P999), us(r.RTT.Max))
	return err
}
