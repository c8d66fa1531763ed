package main

import "github.com/spf13/cobra"

func newPktgen() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "pktgen",
		Short: "Send and answer NDN load",
		// Cobra would otherwise answer a mistyped subcommand with help and success.
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(newPktgenConsume(), newPktgenProduce())
	return cmd
}
