package main

import (
	"context"
	"log/slog"
	"time"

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
	flags.AddFlagSet(f.set)
}

// check refuses flags of one kind of run in the other.
func (f *lineFlags) check(flags *pflag.FlagSet) (err error) {
	flags.Visit(func(flag *pflag.Flag) {
		switch name := flag.Name; {
		case f.port.Interface == "" && f.set.Lookup(name) != nil:
			err = usagef("--%s needs --interface to name a link", name)
		case f.port.Interface != "" && (name == "policy" || name == "rounds" || name == "full" || name == "only"):
			err = usagef("--%s does not apply with --interface", name)
		}
	})
	return err
}

func (f *lineFlags) run(ctx context.Context) (_ []bench.Result, err error) {
	const maxContents = 1 << 24
	opts, speed := f.opts, 0.0
	switch {
	case opts.Contents < 1 || opts.Contents > maxContents:
		return nil, usagef("--contents must be from 1 to %d", maxContents)
	case opts.Trial < time.Millisecond:
		return nil, usagef("--trial must be at least 1ms")
	case !(opts.Resolution >= 1e-6 && opts.Resolution < 1):
		return nil, usagef("--resolution must be from 0.000001 to below 1")
	case f.speed != "":
		if speed, err = linerate.ParseSpeed(f.speed); err != nil {
			return nil, usagef("--line-speed: %w", err)
		}
	}
	if err := f.port.parse(true); err != nil {
		return nil, err
	}
	if opts.Line, err = linerate.LineOf(f.port.Interface, speed); err != nil {
		return nil, err
	}
	ports, err := f.port.Open()
	if err != nil {
		return nil, err
	}
	defer ports.Close()
	opts.Ports, opts.CPUs = ports.All, ports.CPUs
	opts.Line.IP, opts.Logger = f.port.Remote.UDP.Addr().Unmap(), slog.Default()
	return linerate.Run(ctx, opts)
}
