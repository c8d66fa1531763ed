package main

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"time"

	"github.com/spf13/cobra"

	"github.com/utilcache/utilcache/internal/measure/traffic"
	"github.com/utilcache/utilcache/ndn"
	"github.com/utilcache/utilcache/pktgen"
)

type produceFlags struct {
	port   portFlags
	config pktgen.ProducerConfig
	ulc    uint32
	asJSON bool
}

func newPktgenProduce() *cobra.Command {
	var f produceFlags
	cmd := &cobra.Command{
		Use:   "produce",
		Short: "Answer Interests with content derived from their names",
		Long: "Answer Interests with content derived from their names.\n\n" +
			"With neither --count nor --duration it runs for an hour. Ctrl-C ends it and prints the counts.",
		Example: "  utilcache pktgen produce --local udp4://192.0.2.1:6363 --size 1024\n" +
			"  utilcache pktgen produce --interface eth1 --prefix /video --duration 5m",
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return f.run(cmd) },
	}
	flags := cmd.Flags()
	f.port.register(flags)
	flags.TextVar(&f.config.Prefix, "prefix", ndn.Name{}, "serve only under this `name`")
	flags.IntVar(&f.config.Size, "size", 1024, "content `bytes` in each Data; unless this is given, a name from bench --sizes sets its own")
	flags.DurationVar(&f.config.Freshness, "freshness", time.Hour, "FreshnessPeriod; 0 is never fresh")
	flags.BoolVar(&f.config.NullSignature, "null-signature", false, "leave Data unsigned instead of computing DigestSha256")
	flags.Uint32Var(&f.ulc, "ulc", 0, "the cost that Data sets out with")
	flags.Uint16Var(&f.config.ULCType, "ulc-type", ndn.DefaultULCType, "link-layer field that carries ULC")
	flags.Uint64VarP(&f.config.Count, "count", "n", 0, "stop after serving this many")
	flags.DurationVarP(&f.config.Duration, "duration", "d", 0, "stop after this long")
	flags.BoolVar(&f.asJSON, "json", false, "print JSON")
	return cmd
}

func (f *produceFlags) run(cmd *cobra.Command) error {
	if f.port.Interface == "" && f.port.local == "" {
		return usagef("say where to listen: --interface for Ethernet, or --local for UDP")
	}
	config := f.config
	if config.Count == 0 && config.Duration == 0 {
		config.Duration = time.Hour
	}
	if f.ulc != 0 {
		config.ULC = func(ndn.Name) uint32 { return f.ulc }
	}
	if !cmd.Flags().Changed("size") {
		config.SizeOf = func(name ndn.Name) int { return traffic.SizeOf(name, config.Size) }
	}
	producer, err := pktgen.NewProducer(config)
	if err != nil {
		return usageError{err}
	}
	ports, err := f.port.openFace(false)
	if err != nil {
		return err
	}
	defer ports.Close()

	slog.Info("producing", "prefix", config.Prefix, "size", config.Size)
	err = producer.RunAll(cmd.Context(), ports.All, ports.CPUs)
	if err != nil && producer.Stats() == (pktgen.ProducerStats{}) {
		return err
	}
	return errors.Join(err, printResult(cmd, f.asJSON, producer.Stats(), printProduced))
}

func printProduced(out io.Writer, s pktgen.ProducerStats) error {
	_, err := fmt.Fprintf(out, "served  %d, %d content bytes\nother   %d ignored, %d malformed, %d too large for NDN\n",
		s.Served, s.Bytes, s.Ignored, s.Malformed, s.Oversized)
	return err
}
