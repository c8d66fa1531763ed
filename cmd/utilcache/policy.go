package main

import (
	"errors"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/utilcache/utilcache/internal/node/policyfile"
)

const policyFileUsage = "a policy of your own, from a C `FILE`; see 'utilcache policy new'"

// policyFiles are the paths of a --policy-file that may be repeated.
type policyFiles []string

func (p *policyFiles) addTo(flags *pflag.FlagSet) {
	flags.StringArrayVar((*[]string)(p), "policy-file", nil, policyFileUsage+"; repeatable")
}

func (p policyFiles) compile() (files []*policyfile.Policy, err error) {
	for _, path := range p {
		file, err := policyfile.Compile(path)
		if err != nil {
			return nil, err
		}
		files = append(files, file)
	}
	return files, nil
}

func newPolicy() *cobra.Command {
	return group("policy", "Start a cache policy of your own", &cobra.Command{
		Use:   "new NAME",
		Short: "Write NAME.c, a gate and a rank to start from",
		Long: `Write NAME.c, a gate and a rank to start from. It replaces no file.

run, lab and bench take it with --policy-file, and need clang to compile it.`,
		Example: "  utilcache policy new mine\n  sudo utilcache lab --topology tree --policy-file mine.c",
		Args:    cobra.ExactArgs(1),
		RunE: func(_ *cobra.Command, args []string) error {
			name := strings.TrimSuffix(args[0], ".c")
			if name == "" || strings.HasSuffix(name, "/") {
				return usagef("the policy needs a name, such as mine")
			}
			file, err := os.OpenFile(name+".c", os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
			if err != nil {
				return err
			}
			_, err = file.WriteString(policyfile.Starter)
			if err = errors.Join(err, file.Close()); err != nil {
				return errors.Join(err, os.Remove(file.Name()))
			}
			return nil
		},
	})
}
