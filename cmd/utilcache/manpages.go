//go:build manpages

// The tag keeps a Markdown renderer out of the binary that is shipped.

package main

import (
	"bytes"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/cobra/doc"

	"github.com/utilcache/utilcache/internal/base/outfile"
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
			if err := outfile.MakeDir(args[0]); err != nil {
				return err
			}
			var pages []outfile.Content
			for todo := []*cobra.Command{root}; len(todo) > 0; todo = todo[1:] {
				if !todo[0].IsAvailableCommand() {
					continue
				}
				var page bytes.Buffer
				header := doc.GenManHeader{Section: "8", Source: "utilcache " + thisBuild().Version, Manual: "utilcache"}
				if err := doc.GenMan(todo[0], &header, &page); err != nil {
					return err
				}
				name := strings.ReplaceAll(todo[0].CommandPath(), " ", "-") + ".8"
				pages = append(pages, outfile.Content{Path: filepath.Join(args[0], name), Data: page.Bytes()})
				todo = append(todo, todo[0].Commands()...)
			}
			return outfile.Write(outfile.Public, pages...)
		},
	}
}
