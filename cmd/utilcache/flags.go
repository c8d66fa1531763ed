package main

import (
	"fmt"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/utilcache/utilcache/internal/base/outfile"
)

// refuseRepeats goes through a command line again, since pflag lets a flag's last value drop the earlier ones. A list adds them up.
func refuseRepeats(cmd *cobra.Command, line []string) error {
	if cmd.DisableFlagParsing {
		return nil
	}
	flags, given := pflag.NewFlagSet(cmd.Name(), pflag.ContinueOnError), map[string]string{}
	flags.SetNormalizeFunc(cmd.Flags().GetNormalizeFunc())
	flags.AddFlagSet(cmd.Flags())
	return flags.ParseAll(line, func(flag *pflag.Flag, value string) error {
		if earlier, again := given[flag.Name]; again && earlier != value && !takesList(flag) {
			return usagef("--%s is given twice, as %q and as %q, but takes one value", flag.Name, earlier, value)
		}
		given[flag.Name] = value
		return nil
	})
}

func takesList(flag *pflag.Flag) bool {
	switch flag.Value.(type) {
	case pflag.SliceValue, *sweptFlag:
		return true
	}
	return flag.Value.Type() == "list"
}

// checkOutput refuses now a flag's file that would fail to be saved after the work. If the
// file is standard output, what the command would print there goes to standard error.
func checkOutput(cmd *cobra.Command, files *outfile.Set, flag, path string) error {
	switch {
	case path == "" && cmd.Flags().Changed(flag):
		return usagef("--%s needs a path", flag)
	case path == "":
		return nil
	case outfile.IsStdout(path):
		for _, form := range []string{"json", "csv"} {
			if wanted, _ := cmd.Flags().GetBool(form); wanted {
				return usagef("--%s and --%s %s both take standard output; name a file", form, flag, path)
			}
		}
		cmd.SetOut(cmd.ErrOrStderr())
	}
	return ofFlag(flag, files.Add(path))
}

func ofFlag(flag string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("--%s: %w", flag, err)
}
