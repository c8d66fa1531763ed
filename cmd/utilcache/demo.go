package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"
)

func init() { commands = append(commands, newDemo) }

// demoFlags are those of the lab run that the demo is.
const demoFlags = "--topology single --policy lce-lru,lce-lrumap,u-lrumap,lce-lfu,utility --link-costs 10,100,1000 " +
	"--contents 10000 --cache-ratio 0.05 --warmup 50000 --requests 100000"

const demoIntro = `  consumer ── node ── producer

10,000 contents, asked for by Zipf's law, each cost 10, 100 or 1,000 to fetch. The node stores 500, and
gain is the share of the cost that it saves. lce-lfu counts requests; utility weighs their cost too. This is:

  utilcache lab ` + demoFlags + "\n\n"

func newDemo() *cobra.Command {
	run := newLab()
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Compare cost-aware and plain caching on a small veth network",
		Long:  "Runs a small experiment in the lab. It needs root or --vm, and leaves nothing behind.",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := run.ParseFlags(strings.Fields(demoFlags)); err != nil {
				return err
			}
			fmt.Fprint(cmd.ErrOrStderr(), demoIntro)
			return run.RunE(cmd, nil)
		},
	}
	for _, name := range []string{"json", "vm", "vm-kernel"} {
		cmd.Flags().AddFlag(run.Flags().Lookup(name))
	}
	return cmd
}
