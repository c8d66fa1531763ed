package main

import (
	"fmt"
	"maps"
	"strings"

	"github.com/utilcache/utilcache/internal/experiment/result"
)

// A figure is drawn from the experiment files whose names start with its own.
type figure struct {
	name, x, y, by string
	lab            string // the flags with which the kernel runs it too
	planned        bool   // by plan, and not by sim
	derive         func([]result.Row) []result.Row
	claims         []claim
}

var (
	aboveLCE = []claim{
		{"U-LRU gains more than LCE-LRU", 0, more("gain", "u-lru", "lce-lru")},
		{"U-LFU gains more than LCE-LFU", 0, more("gain", "u-lfu", "lce-lfu")},
	}
	schemes    = []string{"lce-lru", "lcd", "cl4m", "probcache", "random"}
	fastest    = claim{"Greedy Caching has less latency than each other scheme", 0, less("latency_ms", "greedy-caching", schemes...)}
	onGARR     = []claim{fastest, {"By 7–22% (here, over 7%)", 7, fastest.measure}}
	mostHits   = []claim{{"Greedy Caching has 15–50% more hits than each other scheme (here, over 15%)", 15, more("hit_ratio", "greedy-caching", schemes...)}}
	fewestHops = []claim{{"Greedy Caching has fewer hops than each other scheme", 0, less("mean_hops", "greedy-caching", schemes...)}}
	nearBound  = claim{"The gain is near L* (here, over 95% of it)", 95, shareOf("budget", "L*")}
)

var figures = []figure{
	{name: "utilcache-4", x: "zipf", y: "share of the optimum", lab: "--policy u-lfu,lce-lfu,u-lru,lce-lru --cache-ratio 1% --runs 1", derive: withOptimum, claims: append([]claim{
		{"U-LFU is nearly optimal (here, over 95% of the optimum)", 95, shareOf("u-lfu", "offline-greedy")},
		{"UtilCache saves nearly 40% more than LCE (here, over 35%, with LRU at Zipf 0.8 and 1%)", 35, aboveLCE[0].measure.at("zipf", "0.8").at("cache_ratio", "0.01")},
		{"Not the paper's: the kernel's gain and the simulator's agree to over 95%, seed for seed", 95, kernelAgrees},
	}, aboveLCE...)},
	{name: "utilcache-5", x: "zipf", y: "gain", claims: append([]claim{
		{"UtilCache saves nearly 40% more than LCE (here, over 35%, with LRU)", 35, aboveLCE[0].measure},
		{"U-LFU gains more than GRD", 0, more("gain", "u-lfu", "grd")},
	}, aboveLCE...)},
	{name: "lcu-3", x: "interval", y: "hit_ratio,latency_ms", by: "topology", claims: []claim{
		{"An interval of 1,000 s has less latency than one of 10 s", 0, faster("lcu", "interval", "1000s", "10s")},
		{"And than one of 10,000 s", 0, faster("lcu", "interval", "1000s", "10000s")},
	}},
	{name: "lcu-4", x: "zipf", y: "hit_ratio,latency_ms", claims: []claim{
		{"LCU has less latency than each other scheme", 0, less("latency_ms", "lcu", "lce-lru", "probcache", "popcache", "hash-routing")},
		{"It has more hits than each other on-path scheme", 0, more("hit_ratio", "lcu", "lce-lru", "probcache", "popcache")},
		{"It has more hits than hash routing at Zipf 0.6", 0, more("hit_ratio", "lcu", "hash-routing").at("zipf", "0.6")},
		{"And fewer at 1.4", 0, less("hit_ratio", "lcu", "hash-routing").at("zipf", "1.4")},
	}},
	{name: "greedy-3", x: "cache_slots", y: "latency_ms", claims: onGARR},
	{name: "greedy-4", x: "cache_slots", y: "latency_ms", claims: onGARR},
	{name: "greedy-5", x: "cache_slots", y: "latency_ms", claims: onGARR},
	{name: "greedy-6", x: "contents", y: "latency_ms", claims: []claim{
		fastest, {"Its latency is less with 100,000 contents than with 20,000", 0, faster("greedy-caching", "contents", "100000", "20000")},
	}},
	{name: "greedy-7", x: "cache_slots", y: "latency_ms", claims: []claim{fastest, {"By 10–28% (here, over 10%)", 10, fastest.measure}}},
	{name: "greedy-8", x: "cache_slots", y: "latency_ms", claims: []claim{fastest, {"By 5–20% (here, over 5%)", 5, fastest.measure}}},
	{name: "greedy-9", x: "topology", y: "hit_ratio", claims: mostHits},
	{name: "greedy-10", x: "topology", y: "hit_ratio", claims: mostHits},
	{name: "greedy-11", x: "topology", y: "mean_hops", claims: fewestHops},
	{name: "greedy-12", x: "topology", y: "mean_hops", claims: fewestHops},
	{name: "budget-1", x: "Zipf, budget", y: "gain", planned: true, derive: withBounds, claims: []claim{nearBound}},
	{name: "budget-1b", x: result.Steps, y: "gain", claims: []claim{
		{"On live requests it follows a change in demand (here, back to over 99% of its gain)", 99, across("gain", "budget-online", result.Steps, "400000", "200000", share)},
	}},
	{name: "budget-2", x: "graph", y: "share of L*", planned: true, derive: withShares, claims: []claim{
		nearBound, {"It passes the bound for equal capacities", 0, more("gain", "budget", "equal-capacity L*")},
	}},
}

// withOptimum divides each gain by the optimum of its seed.
func withOptimum(rows []result.Row) []result.Row {
	for _, p := range pointsOf(rows) {
		best := map[string]float64{}
		for _, r := range p { // the optimum comes first
			if r["policy"] == "offline-greedy" {
				best[r["seed"]] = number(r, "gain")
			}
			r["share of the optimum"] = fmt.Sprint(number(r, "gain") / best[r["seed"]])
		}
	}
	return rows
}

// graphs has the paper's short names.
var graphs = map[string]string{
	"grid": "G2", "expander": "Ex", "barabasi-albert": "BA", "small-world": "SW", "watts-strogatz": "WS", "erdos-renyi": "ER",
	"Geant2012": "Ge", "Abilene": "Ab", "DeutscheTelekom": "Dt",
}

// withBounds gives a plan's bounds rows of their own, as if they were policies.
func withBounds(plans []result.Row) (rows []result.Row) {
	for _, plan := range plans {
		family, _, _ := strings.Cut(plan["topology"], ":")
		plan["graph"], plan["Zipf, budget"] = graphs[family], plan["zipf"]+", "+plan["slots"]
		for _, line := range [][2]string{{"L*", "l_star"}, {"budget", "gain"}, {"equal-capacity L*", "l_star_equal"}} {
			r := maps.Clone(plan)
			r["policy"], r["gain"] = line[0], plan[line[1]]
			rows = append(rows, r)
		}
	}
	return rows
}

func withShares(plans []result.Row) []result.Row {
	rows := withBounds(plans)
	for _, r := range rows {
		r["share of L*"] = fmt.Sprint(number(r, "gain") / number(r, "l_star"))
	}
	return rows
}
