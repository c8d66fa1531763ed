package main

import (
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// Every flag of every command either keeps both of two values, or refuses them.
func TestNoFlagDropsAValue(t *testing.T) {
	var visit func(cmd *cobra.Command)
	visit = func(cmd *cobra.Command) {
		cmd.Flags().VisitAll(func(flag *pflag.Flag) {
			name := "--" + flag.Name
			if err := refuseRepeats(cmd, []string{name + "=1", name + "=1"}); err != nil {
				t.Errorf("%s: %v", cmd.Name(), err)
			}
			if err := refuseRepeats(cmd, []string{name + "=1", name + "=2"}); err != nil {
				return
			}
			values := []string{"0.25", "0.75"}
			if flag.Name == "workload" {
				values = []string{"name=25", "name=75"}
			} else if flag.Value.Set(values[0]) != nil {
				values = []string{"25", "75"}
			}
			for _, value := range values {
				if err := flag.Value.Set(value); err != nil {
					t.Errorf("%s %s: %v", cmd.Name(), name, err)
				}
			}
			if kept := flag.Value.String(); !strings.Contains(kept, "25") || !strings.Contains(kept, "75") {
				t.Errorf("%s %s keeps only %s", cmd.Name(), name, kept)
			}
		})
		for _, sub := range cmd.Commands() {
			visit(sub)
		}
	}
	for _, command := range commands {
		visit(command())
	}
}
