package main

import (
	"context"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/utilcache/utilcache/internal/experiment/result"
	"github.com/utilcache/utilcache/internal/experiment/scenario"
)

func TestExperimentFlags(t *testing.T) {
	for args, want := range map[string]string{
		"--policy B --policy a --json":                     `"policy": "b"`,
		"--requests 1e3 --warmup 0 --csv":                  "\na,1000,",
		"--cache-ratio 1%,0.1 --zipf 0,1":                  "\n1     0.01 ",
		"--json --detail --link-costs 77,77":               `"cost": 77`,
		"--policy c":                                       `no policy "c"; it has a, b`,
		"--policy a,":                                      "empty item",
		"--json --csv":                                     "not both",
		"--detail":                                         "needs --json",
		"--warmup -1":                                      "expected a whole number",
		"--requests 1.000":                                 "expected a whole number",
		"--link-costs 10,-1":                               `not "-1"`,
		"--link-costs 10,1,000":                            "write 1000",
		"--baseline b":                                     "one of --policy (a)",
		"--every 0":                                        "from 1",
		"--segment-size 10":                                "needs a --trace",
		"--columns content=1":                              "need --trace",
		"--workload name=x,colour=red":                     "no such key",
		"--workload consumers=a,b":                         "+ the consumers",
		"--workload consumers=nobody":                      `no consumer "nobody"; it has`,
		"--workload share=1 --workload name=x":             "leaves nothing",
		"--workload name=x --workload name=x":              "lists x twice",
		"--workload zipf=1 --zipf 0.6,0.8":                 "none to sweep",
		"--cache-ratio 0.1,5":                              "5 would be 500%; write 5% or 0.05, or 500% if",
		"--cache-ratio 1.01":                               "would be 101%",
		"--cache-ratio 1,500% --json":                      `"cache_ratio": 5,`,
		"--workload share=70 --workload name=x":            "leaves nothing",
		"--cache-size 20MB":                                "--cache-size needs a --trace with sizes, or --sizes",
		"--optimize bytes":                                 "--optimize bytes needs a --trace with sizes, or --sizes",
		"--optimize hits":                                  "expected requests or bytes",
		"--cache-size 20XB":                                `"20XB" is not a size`,
		"--cache-size 0":                                   `"0" is not a size`,
		"--cache-size 1.000":                               `"1.000" is not a size`,
		"--sizes 8000-100":                                 "as in 100-8000",
		"--sizes 100:8000":                                 "LOW-HIGH",
		"--sizes lognormal:4000":                           "lognormal:MEDIAN,SIGMA",
		"--sizes lognormal:4000,nan":                       "SIGMA from 0 to 10",
		"--sizes 9 --cache-size 1MB --cache-ratio 1%":      "give one",
		"--sizes 9 --cache-size 1MB --plan p.yaml":         "a plan counts slots",
		"--sizes 9 --cache-size 1MB,1000KB":                "lists 1MB twice",
		"--sizes 9 --cache-size 1,500KB":                   "--cache-size 1B holds no content",
		"--sizes 9 --cache-size 1.5KiB,2KB":                "\n1.5KiB ",
		"--sizes 1KB-2KB --cache-size 1MiB --csv":          ",1048576,1000-2000,requests,",
		"--sizes 9 --segment-size 4 --workload segments=2": "give one",
		"--contents 100,000":                               "write 1000",
		"--contents 100,x":                                 `invalid argument "x" for "--contents"`,
		"--q 1,-1":                                         "--q takes a number from 0",
		"--workload q=nan":                                 "q takes a number from 0",
		"--warmup 1e9h":                                    "or a time",
		"--warmup 2000000h --rate 1e9":                     "the limit is",
		"--warmup 1m --rate 3 --json":                      `"warmup": 180,`,
		"--cache-slots 7 --json":                           `"slots": 105,`,
		"--cache-slots 7 --cache-ratio 1%":                 "give one",
		"--custodians 99":                                  "more than its 15 routers",
		"--custodians 1 --producers r0":                    "give one",
		"--topology single,tree:2,2,path:nodes=2":          "\ntree:2,2 ",
		"--sizes 9,lognormal:9,1":                          "\nlognormal:9,1 ",
		"--link-costs 1,2 --link-costs 3":                  "\n1,2 ",
		"--zipf -1":                                        "exponents from 0",
	} {
		var out strings.Builder
		cmd := &cobra.Command{Use: "x", SilenceUsage: true, SilenceErrors: true}
		e := newExperiment(cmd, "a")
		cmd.RunE = func(cmd *cobra.Command, _ []string) error {
			sweep, err := e.load(cmd, []string{"a", "b"}, func() error { return nil })
			if err != nil {
				return err
			}
			results, err := result.Run(cmd.Context(), sweep, 1, func(ctx context.Context, s *scenario.Scenario, policy string) (result.Result, error) {
				return result.Of(ctx, s, policy, result.NewCounts(s))
			})
			return e.output(cmd, results, err)
		}
		cmd.SetArgs(strings.Fields(args))
		cmd.SetOut(&out)
		cmd.SetErr(&out)
		if err := cmd.ExecuteContext(t.Context()); err != nil {
			out.WriteString(err.Error())
		}
		if !strings.Contains(out.String(), want) {
			t.Errorf("%s: want %q in\n%s", args, want, &out)
		}
	}
}
