package bench

import (
	"encoding/json"
	"log/slog"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/utilcache/utilcache/internal/measure/forwarder"
	"github.com/utilcache/utilcache/internal/testenv"
)

func TestGoodputRunsOnlyWhenAskedFor(t *testing.T) {
	for _, c := range []struct {
		opts Options
		only string
		want int // links
	}{
		{Options{NFD: "nfd", NDND: "ndnd"}, "", 0},
		{Options{NFD: "nfd", NDND: "ndnd"}, "t", 0},
		{Options{Full: true}, "", 0},
		{Options{NFD: "nfd", Full: true}, "", 3},
		{Options{NFD: "nfd", Full: true}, "hit", 0},
		{Options{NFD: "nfd", NDND: "ndnd"}, "goodput", 6},
		{Options{NFD: "nfd", NDND: "ndnd"}, "goodput/ndnd/20mbit", 1},
	} {
		c.opts.Only, c.opts.Logger = regexp.MustCompile(c.only), slog.New(slog.DiscardHandler)
		chosen := slices.DeleteFunc(c.opts.plan(), func(m measurement) bool {
			return !slices.ContainsFunc(m.cases, c.opts.wants) || !strings.HasPrefix(m.cases[0].name, "goodput/")
		})
		if len(chosen) != c.want {
			t.Errorf("%+v measures goodput on %d links, want %d", c.opts, len(chosen), c.want)
		}
	}
}

func TestGoodputNeedsAForwarder(t *testing.T) {
	testenv.Root(t)
	_, err := Run(t.Context(), Options{Only: regexp.MustCompile("goodput"), Logger: slog.New(slog.DiscardHandler)})
	if err == nil || !strings.Contains(err.Error(), "NFD or NDND") {
		t.Errorf("got %v, want the variables to set", err)
	}
}

func TestGoodput(t *testing.T) {
	const mbits = 20
	for name, find := range map[string]func(*testing.T, bool) forwarder.Program{
		"nfd": func(t *testing.T, noStore bool) forwarder.Program {
			return forwarder.NFDOptions{Binary: testenv.NFD(t), NoStore: noStore}
		},
		"ndnd": func(t *testing.T, noStore bool) forwarder.Program {
			return forwarder.NDNDOptions{Binary: testenv.NDND(t), NoStore: noStore}
		},
	} {
		t.Run(name, func(t *testing.T) {
			testenv.Root(t)
			all, err := transfer{server: find(t, false), client: find(t, true), rate: mbits * 1e6, size: 500_000}.goodput(name).run(t.Context(), 1)
			if err != nil {
				t.Fatal(err)
			}
			rate, failed, cpu, share := all[0].result(), all[1].result(), all[2].result(), all[3].result()
			// The bucket's burst lets a short file pass the rate by a little.
			if min(rate.Value, rate.Baseline) <= 0 || max(rate.Value, rate.Baseline) > 1.1*mbits {
				t.Errorf("goodput on a link of %d Mbit/s: %+v", mbits, rate)
			}
			if failed.Value != 0 || failed.Baseline != 0 || cpu.Baseline <= 0 || share.Value <= 0 || share.Value > 1 {
				t.Errorf("failed %+v\nCPU %+v\nfrom the kernel %+v", failed, cpu, share)
			}
		})
	}
}

func TestFailedBaselinesLeaveTheSpreadFinite(t *testing.T) {
	s := series{values: []float64{0, 10, 10, 10, 10}, baselines: []float64{0, 0, 20, 20, 20}}
	r := s.result()
	if _, err := json.Marshal(r); err != nil || r.Ratio != 0.5 || r.Spread != 0 {
		t.Errorf("%+v, %v", r, err)
	}
}
