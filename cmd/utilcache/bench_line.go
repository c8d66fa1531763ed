package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/utilcache/utilcache/internal/measure/bench"
	"github.com/utilcache/utilcache/internal/measure/linerate"
	"github.com/utilcache/utilcache/ndn"
)

// lineFlags are those of bench --interface.
type lineFlags struct {
	set   *pflag.FlagSet
	port  portFlags
	opts  linerate.Options
	speed string
}

func (f *lineFlags) register(flags *pflag.FlagSet) {
	f.set = pflag.NewFlagSet("line", pflag.ContinueOnError)
	f.port.register(f.set)
	f.set.Lookup("interface").Usage = "find the highest rate with no loss against the node at the other end of this link"
	f.set.StringVar(&f.speed, "line-speed", "", "the line's `bits` a second, such as 25G (default: the link's)")
	f.set.TextVar(&f.opts.Prefix, "prefix", ndn.MustParseName("/pktgen"), "the `name` that contents are numbered under")
	f.set.IntVar(&f.opts.Contents, "contents", 1024, "how many contents to warm the node with")
	f.set.BoolVar(&f.opts.AnyContent, "any-content", false, "do not check content, for producers other than pktgen")
	f.set.DurationVar(&f.opts.Trial, "trial", 2*time.Second, "how long to offer each rate; RFC 2544 asks for 60s")
	f.set.Float64Var(&f.opts.Resolution, "resolution", 0.01, "stop when the rate is known to within this share")
	f.opts.Loads = []float64{0.1, 0.5, 0.9}
	f.set.Var(listOf(&f.opts.Sizes, parseContentSize), "sizes", "a `list` of content bytes, such as 100,1000,8000 (default: the producer's)")
	f.set.Var(listOf(&f.opts.HitRatios, parseShare), "hit-ratios", "a `list` of the shares of requests that hit, such as 0,0.5,1 (default 1)")
	f.set.Var(listOf(&f.opts.Loads, parseShare), "loads", "a `list` of the shares of the throughput at which to measure latency")
	flags.AddFlagSet(f.set)
}

// check refuses flags of one kind of run in the other.
func (f *lineFlags) check(flags *pflag.FlagSet) (err error) {
	flags.Visit(func(flag *pflag.Flag) {
		switch name := flag.Name; {
		case f.port.Interface == "" && f.set.Lookup(name) != nil:
			err = usagef("--%s needs --interface to name a link", name)
		case f.port.Interface != "" && (name == "policy" || name == "policy-file" || name == "rounds" || name == "full" || name == "only" || name == "figures"):
			err = usagef("--%s does not apply with --interface", name)
		}
	})
	return err
}

func parseContentSize(text string) (int, error) {
	size, err := strconv.Atoi(text)
	if err != nil || size < 0 {
		return 0, fmt.Errorf("%q is not a number of bytes", text)
	}
	return size, nil
}

func parseShare(text string) (float64, error) {
	share, err := parseRatio(text)
	if err != nil || !(share >= 0 && share <= 1) {
		return 0, fmt.Errorf("%q is not a share from 0 to 1, such as 0.5 or 50%%", text)
	}
	return math.Abs(share), nil
}

func ascending[T cmp.Ordered](values []T) []T {
	return slices.Compact(slices.Sorted(slices.Values(values)))
}

// run measures, and gives the report in the forms of out.
func (f *lineFlags) run(cmd *cobra.Command, out benchOutput) error {
	r, err := f.measure(cmd.Context())
	found := slices.DeleteFunc(slices.Clone(r.Points), func(p linerate.Point) bool { return p.Throughput == 0 })
	return printFinished(cmd, err, len(r.Points), fmt.Sprintf("%d of the searches", len(found)), func() error {
		saved := out.save(cmd, r.Page(), err)
		switch {
		case out.asJSON:
			return errors.Join(saved, printJSON(cmd, r.Rows()))
		case out.asCSV:
			return errors.Join(saved, r.WriteCSV(cmd.OutOrStdout()))
		case out.asBenchstat:
			return errors.Join(saved, bench.WriteBenchstat(cmd.OutOrStdout(), r.Results()))
		}
		return errors.Join(saved, r.WriteTable(cmd.OutOrStdout()))
	})
}

func (f *lineFlags) measure(ctx context.Context) (none linerate.Report, err error) {
	const maxContents = 1 << 24
	opts, speed := f.opts, 0.0
	opts.Sizes, opts.HitRatios, opts.Loads = ascending(opts.Sizes), ascending(opts.HitRatios), ascending(opts.Loads)
	switch most := linerate.MaxSize(opts.Prefix); {
	case opts.Contents < 1 || opts.Contents > maxContents:
		return none, usagef("--contents must be from 1 to %d", maxContents)
	case opts.Trial < time.Millisecond:
		return none, usagef("--trial must be at least 1ms")
	case !(opts.Resolution >= 1e-6 && opts.Resolution < 1):
		return none, usagef("--resolution must be from 0.000001 to below 1")
	case len(opts.Sizes) > 0 && slices.Max(opts.Sizes) > most:
		return none, usagef("--sizes: a packet under this prefix has room for %d bytes of content", max(most, 0))
	case opts.Loads[0] == 0:
		return none, usagef("--loads must be above 0")
	case f.speed != "":
		if speed, err = linerate.ParseSpeed(f.speed); err != nil {
			return none, usagef("--line-speed: %w", err)
		}
	}
	if err := f.port.parse(true); err != nil {
		return none, err
	}
	opts.Interface, opts.Logger = f.port.Interface, slog.Default()
	// With no carrier, a link has neither a speed nor a next hop.
	if err := linerate.AwaitCarrier(ctx, opts.Interface); err != nil {
		return none, err
	}
	if opts.Line, err = linerate.LineOf(opts.Interface, speed); err != nil {
		return none, err
	}
	opts.Line.IP = f.port.Remote.UDP.Addr().Unmap()
	if opts.Ports, err = f.port.Open(); err != nil {
		return none, err
	}
	defer opts.Ports.Close()
	return linerate.Run(ctx, opts)
}
