package main

import (
	"slices"
	"testing"

	"github.com/utilcache/utilcache/internal/experiment/result"
)

func TestVerdictsFollowTheResults(t *testing.T) {
	run := func(policy, zipf, seed, gain, lost string) result.Row {
		return result.Row{"policy": policy, "zipf": zipf, "seed": seed, "gain": gain, "latency_ms": gain, "lost": lost}
	}
	points := pointsOf([]result.Row{
		run("a", "1", "1", "2", ""), run("a", "1", "2", "4", ""), run("b", "1", "1", "2", ""),
		run("a", "2", "1", "1", ""), run("b", "2", "1", "4", ""), run("a", "1", "2", "5", "0"),
	})
	for _, c := range []struct {
		claim
		holds, here string
	}{
		{claim{"mixed", 0, more("gain", "a", "b")}, "In 1 of 2 cases", "-75.0% to 50.0%"},
		{claim{"at the least", 50, more("gain", "a", "b").at("zipf", "1")}, "No", "50.0%"},
		{claim{"less", 70, less("gain", "a", "b").at("zipf", "2")}, "Yes", "75.0%"},
		{claim{"share", 20, shareOf("a", "b")}, "Yes", "25.0% to 150.0%"},
		{claim{"faster", 0, faster("b", "zipf", "1", "2")}, "Yes", "50.0%"},
		{claim{"kernel", 95, kernelAgrees}, "No", "80.0%"},
		{claim{"no such policy", 0, more("gain", "a", "c")}, "No", "NaN% to NaN%"},
	} {
		if got := c.verdict(c.measure(points)); !slices.Equal(got, []string{c.says, c.holds, c.here}) {
			t.Errorf("got %q, want %q and %q", got, c.holds, c.here)
		}
	}
}
