package report

import (
	"hash/crc32"
	"slices"

	"github.com/utilcache/utilcache/internal/base/chart"
)

// styled is in such an order that policies which are often compared differ in colour.
var styled = []string{
	"lce-lru", "utility", "lce-lfu", "offline-greedy", "u-lru", "u-lfu", "grd", "lcu", "gdsf", "probcache", "lce-lrumap",
	"budget", "greedy-caching", "lcd", "hash-routing", "cl4m", "random", "popcache", "s3fifo", "u-lrumap", "sieve", "arc",
	"lce-fifo", "budget-online", "edge", "belady", "static", "lce-incache-lfu", "magic", "bernoulli", "none",
}

// keyOf gives a policy the same colour, dash and mark in every figure.
func keyOf(policy string) chart.Key {
	const styles = 330 // after which they repeat
	i := slices.Index(styled, policy)
	if i < 0 {
		i = len(styled) + int(crc32.ChecksumIEEE([]byte(policy))%uint32(styles-len(styled)))
	}
	return chart.SeriesKey(i, policy)
}
