package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/utilcache/utilcache/agent"
	"github.com/utilcache/utilcache/internal/ops/doctor"
)

func newDoctor() *cobra.Command {
	var (
		node nodeFlags
		file string
		cfg  agent.Config
	)
	cmd := &cobra.Command{
		Use:   "doctor [-c FILE | --interface NAME]",
		Short: "Check the host and its interfaces, and say how to mend them",
		Long: `Check the host and its interfaces, and say how to mend them.

With neither flag it checks the interfaces of the running node. It changes
nothing, and exits 1 if it finds something that keeps a node from running.`,
		Example: "  sudo utilcache doctor --interface eth0\n  sudo utilcache doctor -c node.yaml",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			switch {
			case file != "" && len(cfg.Front.Interfaces) > 0:
				return usagef("--interface does not go with -c")
			case file != "":
				if cfg, err = agent.ReadConfig(file); err != nil {
					return err
				}
			}
			findings := append(doctor.Host(node.stateDir), doctor.Node(cfg, node.stateDir)...)
			err = printResult(cmd, node.json, findings, printFindings)
			if err == nil && doctor.HasError(findings) {
				return errors.New("a node cannot run until the errors are mended")
			}
			return err
		},
	}
	node.addTo(cmd)
	cmd.Flags().StringVarP(&file, "config", "c", "", "check the interfaces of the configuration in `FILE`")
	cmd.Flags().StringSliceVarP(&cfg.Front.Interfaces, "interface", "i", nil, "check the interface `NAME`; repeatable")
	return cmd
}

func printFindings(out io.Writer, findings []doctor.Finding) error {
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	for _, f := range findings {
		fmt.Fprintf(w, "%s\t%s\t%s\t%s\n", f.Level, cmp.Or(f.Interface, "host"), f.Check, f.Message)
		if f.Fix != "" {
			fmt.Fprintf(w, "\t\t\tfix: %s\n", f.Fix)
		}
	}
	return w.Flush()
}
