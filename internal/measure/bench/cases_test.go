//go:build slow

package bench

import (
	"regexp"
	"strings"
	"testing"
)

func TestDefaultRun(t *testing.T) {
	measured(t, Options{}, "pass", "pass-tc", "hit", "hit/capacity=65536", "hit/zipf", "hot", "miss", "data", "data-declined",
		"veth-hit", "veth-hit/xdp=native", "veth-tcp", "pktgen")
}

func TestOneOfEachVariation(t *testing.T) {
	want := []string{
		"hit/policy=static", "data/policy=u-lrumap", "data/face=udp6", "data/size=100", "hit/name=500", "hit/capacity=1024",
		"veth-hit/size=8000", "hit/cores=2", "stage/parse", "memory/stored", "agent/samples", "agent/flood", "agent/idle/front",
	}
	measured(t, Options{Full: true, Only: regexp.MustCompile("^(" + strings.Join(want, "|") + ")$")}, want...)
}
