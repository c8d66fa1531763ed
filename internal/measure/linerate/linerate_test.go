package linerate

import (
	"encoding/json"
	"errors"
	"math"
	"net/netip"
	"strings"
	"testing"

	"github.com/utilcache/utilcache/internal/measure/traffic"
	"github.com/utilcache/utilcache/ndn"
	"github.com/utilcache/utilcache/pktgen"
)

func TestSearch(t *testing.T) {
	for _, c := range []struct {
		node, generator, want float64
		limit                 verdict
	}{
		{2e6, 2e6, 1e6, clean},
		{123456, 2e6, 123456, lossy},
		{9e5, 7e5, 7e5, tooFast},
		{50, 2e6, 0, lossy},
	} {
		got, limit, err := search(1e6, 100, 0.01, func(rate float64) (verdict, error) {
			sent := min(rate, c.generator*traffic.OfferedShare)
			return judge(pktgen.ConsumerStats{Sent: uint64(sent), Satisfied: uint64(sent), Data: uint64(min(sent, c.node))}, uint64(rate)), nil
		})
		if got > c.want+1 || got < 0.99*c.want || limit != c.limit || (err != nil) != (c.want == 0) {
			t.Errorf("%+v: %v, %q, %v", c, got, limit, err)
		}
	}
}

func TestWireBytes(t *testing.T) {
	v4, v6 := netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("2001:db8::1")
	for _, c := range []struct {
		ip           netip.Addr
		packet, want int
	}{
		{netip.Addr{}, 10, 84}, // 14.88 Mpps at 10 Gb/s
		{netip.Addr{}, 1500, 1538},
		{v4, 1472, 1538},
		{v4, 1473, 1538 + 84},
		{v6, 1452, 1538},
		{v6, 1453, 1534 + 38 + 48 + 13},
	} {
		if got := (Line{MTU: 1500, IP: c.ip}).wireBytes(c.packet); got != c.want {
			t.Errorf("%+v: %d", c, got)
		}
	}
}

func TestParseSpeed(t *testing.T) {
	for text, want := range map[string]float64{"2.5G": 2.5e9, "100m": 1e8, "64000": 64000, "0": 0, "-1G": 0, "nan": 0, "inf": 0, "fast": 0} {
		if got, err := ParseSpeed(text); got != want || (err != nil) != (want == 0) {
			t.Errorf("%s: %v, %v", text, got, err)
		}
	}
}

func TestMissesAreSpreadAndNeverRepeat(t *testing.T) {
	held, seen := ndn.MustParseName("/p/0"), map[string]bool{}
	for _, ratio := range []float64{0, 0.1, 0.5, 0.9, 1} {
		next, hits := mix{prefix: ndn.MustParseName("/p"), hitRatio: ratio, held: []ndn.Name{held}}.workload(), 0.0
		for asked := 1.0; asked <= 1000; asked++ {
			name, err := next(nil)
			if name.Equal(held) {
				hits++
			} else if err != nil || seen[string(name)] {
				t.Fatalf("%s again: %v", name, err)
			}
			if seen[string(name)] = true; math.Abs(hits-ratio*asked) > 1 {
				t.Fatalf("at %v, %v hits of %v", ratio, hits, asked)
			}
		}
	}
}

func TestAPointWithNoThroughputIsReported(t *testing.T) {
	lost := Trial{Verdict: lossy, Report: traffic.Report{Loss: 1e-7, RateAsked: 1000}}
	r := Report{Setup{Interface: "=1+1", Driver: "<b>", Speed: 1e9}, []Point{{Line: 1000, Trials: []Trial{lost}, flatOut: lost, limit: lossy}}}
	var out strings.Builder
	if err := errors.Join(r.WriteTable(&out), r.WriteCSV(&out), json.NewEncoder(&out).Encode(r.Rows())); err != nil {
		t.Fatal(err)
	}
	if err := r.Page().Write(&out); err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{"<0.001%", ",'=1+1,", "&lt;b&gt;", `"verdict":"loss"`} {
		if !strings.Contains(out.String(), want) {
			t.Errorf("no output has %s", want)
		}
	}
}

func TestUnevenRate(t *testing.T) {
	trial := func(v verdict, sent uint64) Trial {
		return Trial{Verdict: v, Report: traffic.NewReport(pktgen.ConsumerStats{Sent: sent, Sending: 1e9}, 1e6)}
	}
	if got := unevenRate([]Trial{trial(tooFast, 900), trial(tooFast, 400), trial(lossy, 200), trial(tooFast, 99)}); got != 400 {
		t.Errorf("%v, want 400", got)
	}
}
