package main

import (
	"github.com/spf13/cobra"

	"github.com/utilcache/utilcache/internal/base/outfile"
	"github.com/utilcache/utilcache/internal/ops/status"
	"github.com/utilcache/utilcache/loader"
)

func newTrace() *cobra.Command {
	var node nodeFlags
	var f status.Trace
	var capture string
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
			case f.Sample < 1 || f.Sample > loader.MaxSampling:
				return usagef("--sample %d is out of range; use 1 to %d", f.Sample, loader.MaxSampling)
			case f.Duration < 0:
				return usagef("--duration %v is negative", f.Duration)
			}
			if err := checkOutput(cmd, outfile.NewSet(), "write", capture); err != nil {
				return err
			}
			if capture != "" {
				file, err := outfile.Create(capture, outfile.Private)
				if err != nil {
					return err
				}
				defer file.Close()
				f.Capture, f.Started = impatientWriter{file}, file.Publish
			}
			f.Log, f.JSON = cmd.ErrOrStderr(), node.json
			return whileAttached(func() error { return f.Run(cmd.Context(), node.stateDir, prefix, cmd.OutOrStdout()) })
		},
	}
	node.addTo(cmd)
	cmd.Flags().IntVar(&f.Sample, "sample", 1, "take one packet in `N`, at random")
	cmd.Flags().Var(countOf(&f.Count), "count", "stop after `N` decisions")
	cmd.Flags().DurationVar(&f.Duration, "duration", 0, "stop after this long")
	cmd.Flags().StringVarP(&capture, "write", "w", "", "also write the frames, as they arrived, to a pcap `FILE`; - is standard output")
	return cmd
}
