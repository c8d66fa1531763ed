//go:build slow

package bench

import (
	"regexp"
	"strings"
	"testing"
)

func TestDefaultRun(t *testing.T) {
	measured(t, Options{}, "pass", "pass-tc", "hit", "hit-udp", "hit/capacity=65536", "hit/zipf", "hot", "miss", "data", "data-declined",
		"miss/policy=u-lrumap", "data/policy=u-lrumap", "stage/parse", "stage/lookup", "stage/pit", "stage/ulc", "stage/admit", "stage/store",
		"hit-8k", "data-8k", "arrival-8k", "hit-8k/ndnlp", "data-8k/ndnlp", "arrival-8k/ndnlp",
		"veth-hit", "veth-hit/xdp=native", "veth-tcp", "pktgen",
		"serving/hit/1000", "serving/hit/1000/gso", "serving/miss/1000", "serving/hit/8000", "serving/hit/8000/gso", "serving/miss/8000")
}

func TestOneOfEachVariation(t *testing.T) {
	want := []string{
		"data/policy=lce-lrumap", "hit/policy=static", "data/face=udp6", "data/size=100", "hit/name=500", "hit/capacity=1024",
		"hit-8k/store=bytes", "hit/store=scattered", "data/store=scattered", "hit-8k/ndnlp/store=scattered", "memory/store=bytes/8000",
		"veth-hit/size=8000", "hit/cores=2", "memory/stored", "agent/samples", "agent/flood", "agent/idle/front",
	}
	measured(t, Options{Full: true, Only: regexp.MustCompile("^(" + strings.Join(want, "|") + ")$")}, want...)
}
