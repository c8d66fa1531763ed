//go:build manpages

// The tag keeps a Markdown renderer out of the binary that is shipped.

package main

import (
	"github.com/spf13/cobra"
	"github.com/spf13/cobra/doc"
)

func init() { commands = append(commands, newManpages) }

func newManpages() *cobra.Command {
	return &cobra.Command{
		Use:    "manpages DIR",
		Hidden: true,
		Args:   cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			root := cmd.Root()
			root.DisableAutoGenTag = true
			header := doc.GenManHeader{Section: "8", Source: "utilcache " + thisBuild().Version, Manual: "utilcache"}
			return doc.GenManTree(root, &header, args[0])
		},
	}
}
