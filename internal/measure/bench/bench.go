// Package bench measures the datapath against bare programs that do only the
// unavoidable part of the same work, and against real forwarders.
package bench

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"regexp"
	"strings"

	"github.com/utilcache/utilcache/loader"
)

//go:generate sh -c "go tool bpf2go -cc clang-19 -strip llvm-strip-19 -target bpfel -type step bare bare.c -- -mcpu=v3 -Wall -Werror -I/usr/include/$(uname -m)-linux-gnu"

// Options choose what to measure, and for how long.
type Options struct {
	Policy string
	Rounds int            // of each case and its baseline, in turn
	Full   bool           // adds the variations, and goodput
	Only   *regexp.Regexp // if set, picks cases by name
	NDND   string         // the binary to compare with, if any
	NFD    string         // the same, for goodput alone; its tools are beside it
	Logger *slog.Logger
}

// A measurement yields the cases that it names, in that order.
type measurement struct {
	names   []string
	measure func(ctx context.Context, rounds int) ([]*series, error)
}

// Run measures the chosen cases.
func Run(ctx context.Context, opts Options) ([]Result, error) {
	if err := loader.CheckPrivileges(); err != nil {
		return nil, err
	}
	if err := (loader.Config{Policy: opts.Policy}).Validate(); err != nil {
		return nil, err
	}
	var results []Result
	for _, m := range opts.plan() {
		if !opts.wants(m.names...) {
			continue
		}
		opts.Logger.Info("measuring", "cases", m.names)
		all, err := m.measure(ctx, opts.Rounds)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", m.names[0], err)
		}
		for i, s := range all {
			if opts.wants(m.names[i]) {
				results = append(results, s.result(m.names[i]))
			}
		}
	}
	if len(results) == 0 && opts.namesGoodput() && opts.NFD == "" && opts.NDND == "" {
		return nil, errors.New("goodput needs a forwarder: set NFD or NDND to the path of one")
	}
	if len(results) == 0 {
		return nil, fmt.Errorf("no case matches %q", opts.Only)
	}
	return results, nil
}

func (o Options) wants(names ...string) bool {
	for _, name := range names {
		if o.Only == nil || o.Only.MatchString(name) {
			return true
		}
	}
	return false
}

// namesGoodput reports whether Only asks for those cases by name. They take
// minutes, so a pattern that merely matches one does not start it.
func (o Options) namesGoodput() bool {
	return o.Only != nil && strings.Contains(o.Only.String(), "goodput")
}

func (o Options) plan() []measurement {
	if o.Full || o.namesGoodput() {
		return append(o.packetCases(), o.transfers()...)
	}
	return o.packetCases()
}

func (o Options) packetCases() []measurement {
	usual := variant{policy: o.Policy, size: 1024, nameLen: 40, names: batch}
	plan := []measurement{usual.pass(), usual.hit(""), usual.fetch(""), usual.vethHit("", false), otherTraffic(), generator()}
	if o.NDND != "" {
		plan = append(plan, usual.peer(o.NDND))
	} else {
		o.Logger.Info("NDND names no ndnd binary, so there is no peer to compare with")
	}
	if !o.Full {
		return plan
	}
	vary := func(label string, change func(*variant)) {
		v := usual
		change(&v)
		plan = append(plan, v.hit("/"+label))
		// A plan admits only the names that it lists, and the size of the store is a matter for hits.
		if v.policy != "static" && v.names == batch {
			plan = append(plan, v.fetch("/"+label))
		}
	}
	for _, policy := range loader.Policies() {
		vary("policy="+policy, func(v *variant) { v.policy = policy })
	}
	for _, face := range []string{"udp4", "udp6"} {
		vary("face="+face, func(v *variant) { v.face = face })
	}
	for _, size := range []int{100, 400, 1400} {
		vary(fmt.Sprint("size=", size), func(v *variant) { v.size = size })
	}
	for _, length := range []int{12, 80, 100, 500} {
		vary(fmt.Sprint("name=", length), func(v *variant) { v.nameLen = length })
	}
	for _, names := range []int{1 << 8, 1 << 14, 1 << 18} {
		vary(fmt.Sprint("capacity=", room*names), func(v *variant) { v.names = names })
	}
	searching := usual
	searching.prefixSearch = true
	plan = append(plan, searching.fetch("/prefix-search"))
	// Larger Data is TC's to send, which only real frames can show.
	for _, size := range []int{100, 4000, 8000} {
		v := usual
		v.size = size
		plan = append(plan, v.vethHit(fmt.Sprint("/size=", size), false))
	}
	plan = append(plan, usual.vethHit("/baseline=xdp+tc", true), usual.twoCores(), usual.stages(),
		usual.loading(), usual.sampling(), usual.flooding(), usual.idling("", false), usual.idling("/front", true))
	if o.NDND != "" {
		plan = append(plan, usual.latency(o.NDND), usual.slowdown(o.NDND))
	}
	return plan
}
