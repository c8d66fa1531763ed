// Package bench measures the datapath against bare programs that do only the
// unavoidable part of the same work, and against real forwarders.
package bench

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"

	"github.com/utilcache/utilcache/internal/measure/forwarder"
	"github.com/utilcache/utilcache/internal/node/attach"
	"github.com/utilcache/utilcache/internal/node/policyfile"
	"github.com/utilcache/utilcache/loader"
)

//go:generate sh -c "go tool bpf2go -cc clang-19 -strip llvm-strip-19 -target bpfel -type step -type template bare bare.c -- -mcpu=v3 -Wall -Werror -I/usr/include/$(uname -m)-linux-gnu"

// originalPolicy has a target of its own, so its fetch is among the main cases.
const originalPolicy = "u-lrumap"

// Options choose what to measure, and for how long.
type Options struct {
	Policies []string             // none stands for the default; several are compared by stage, and in no other case
	Files    []*policyfile.Policy // more of them, which go by their paths
	Rounds   int                  // of each case and its baseline, in turn
	Full     bool                 // adds the variations, and goodput
	Only     *regexp.Regexp       // if set, picks cases by name
	NDND     string               // the binary to compare with, if any
	NFD      string               // the same; its tools are beside it
	Binary   string               // utilcache itself, for the cases that run its agent apart
	Logger   *slog.Logger
}

// Run measures the chosen cases. With an error, it returns those that had finished.
func Run(ctx context.Context, opts Options) ([]Result, error) {
	if err := loader.CheckPrivileges(); err != nil {
		return nil, err
	}
	for _, file := range opts.Files {
		opts.Policies = append(slices.Clip(opts.Policies), file.Path)
	}
	if err := opts.checkPolicies(); err != nil {
		return nil, err
	}
	var results []Result
	for _, m := range opts.plan() {
		if !slices.ContainsFunc(m.cases, opts.wants) {
			continue
		}
		opts.Logger.Info("measuring", "cases", m.cases)
		all, err := m.run(ctx, opts.Rounds)
		if err := cmp.Or(ctx.Err(), err); err != nil { // an interrupt may have cut a round short
			return results, fmt.Errorf("%s: %w", m.cases[0], err)
		}
		for _, s := range all {
			if opts.wants(s) {
				results = append(results, s.result())
			}
		}
	}
	if len(results) == 0 && opts.namesGoodput() && opts.NFD == "" && opts.NDND == "" {
		return nil, errors.New("goodput needs a forwarder: set NFD or NDND to the path of one")
	}
	if len(results) == 0 && len(opts.Policies) > 1 {
		return nil, fmt.Errorf("no case matches %q: several policies have only the stage cases", opts.Only)
	}
	if len(results) == 0 {
		return nil, fmt.Errorf("no case matches %q", opts.Only)
	}
	return results, nil
}

func (o Options) checkPolicies() error {
	for i, policy := range o.Policies {
		if err := (loader.Config{Policy: policy, Own: fileOf(o.Files, policy)}).Validate(); err != nil {
			return err
		}
		switch {
		case slices.ContainsFunc(o.Policies[:i], func(other string) bool { return filepath.Base(other) == filepath.Base(policy) }):
			return fmt.Errorf("policy %s is given twice", filepath.Base(policy))
		case policy == "static" && len(o.Policies) > 1:
			return errors.New("policy static cannot be timed by stage: it admits only the names that it lists")
		}
	}
	return nil
}

// fileOf is nil for a policy that is built in.
func fileOf(files []*policyfile.Policy, policy string) *policyfile.Policy {
	if i := slices.IndexFunc(files, func(f *policyfile.Policy) bool { return f.Path == policy }); i >= 0 {
		return files[i]
	}
	return nil
}

func (o Options) wants(s series) bool { return o.Only == nil || o.Only.MatchString(s.name) }

// namesGoodput reports whether Only asks for those cases by name. They take
// minutes, so a pattern that merely matches one does not start it.
func (o Options) namesGoodput() bool {
	return o.Only != nil && strings.Contains(o.Only.String(), "goodput")
}

func (o Options) plan() []measurement {
	standard := variant{policy: cmp.Or(cmp.Or(o.Policies...), loader.DefaultPolicy), files: o.Files, size: 1024, nameLen: 40, names: batch}
	if len(o.Policies) > 1 {
		return []measurement{standard.stages(o.Policies...)}
	}
	plan := o.mainCases(standard)
	if o.Full {
		plan = append(plan, o.variations(standard)...)
	}
	if o.Full || o.namesGoodput() {
		plan = append(plan, o.transfers(standard.policy)...)
	}
	return plan
}

func (o Options) mainCases(standard variant) []measurement {
	hot, large, native, udp, original := standard, standard, standard, standard, standard
	udp.face, original.policy = "udp4", originalPolicy
	hot.names, large.names, native.xdp = 2, 1<<14, attach.Native
	skewed := large
	skewed.zipf = 0.8
	plan := []measurement{
		standard.pass(), standard.passTC(), standard.hit("hit"), udp.hit("hit-udp"), large.hit("hit/capacity=65536"), skewed.hit("hit/zipf"),
		hot.twoCores("hot"), standard.fetch(""),
	}
	if standard.declines() {
		plan = append(plan, standard.declined())
	}
	plan = append(plan, original.fetch("/policy="+originalPolicy))
	if standard.policy != "static" { // which admits only the names that it lists
		plan = append(plan, standard.stages(standard.policy))
		plan = append(plan, standard.segments("")...)
	}
	plan = append(plan, standard.vethHit("", false), native.vethHit("/xdp=native", false), otherTraffic(), generator())
	if o.NDND != "" {
		baseline := ndnd(o.NDND)
		plan = append(plan, standard.peer("peer", transit.hitting, baseline), native.peer("peer/xdp=native", transit.hitting, baseline),
			standard.peer("peer-forward", transit.missing, baseline))
	}
	if nfd := (forwarder.NFDOptions{Binary: o.NFD}); o.NFD != "" {
		plan = append(plan, standard.peer("peer/nfd", transit.hitting, nfd), standard.peer("peer-forward/nfd", transit.missing, nfd))
	}
	if runtime.NumCPU() > 1 && standard.policy != "static" {
		for _, size := range []int{1000, 8000} {
			v := standard
			v.size = size
			plan = append(plan, o.serving(v, true), o.serving(v, false))
		}
		if o.NDND != "" && o.Binary != "" {
			plan = append(plan, o.following("follow", standard, ndnd(o.NDND)))
		}
		if o.NFD != "" && o.Binary != "" {
			plan = append(plan, o.following("follow/nfd", standard, forwarder.NFDOptions{Binary: o.NFD}))
		}
	}
	if o.NDND == "" && o.NFD == "" {
		o.Logger.Info("neither NDND nor NFD names a forwarder, so there is no peer to compare with")
	}
	return plan
}

func (o Options) variations(standard variant) (plan []measurement) {
	vary := func(label string, change func(*variant)) {
		v := standard
		change(&v)
		plan = append(plan, v.hit("hit/"+label))
		// A plan admits only the names that it lists, and the size of the store is a matter for hits.
		if v.policy != "static" && v.names == batch && label != "policy="+originalPolicy {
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
	for _, names := range []int{1 << 8, 1 << 18} {
		vary(fmt.Sprint("capacity=", room*names), func(v *variant) { v.names = names })
	}
	if standard.policy != "static" {
		plan = slices.Concat(plan, standard.onStore(inBytes, "/store=bytes"), standard.onStore(scattered, "/store=scattered"))
		plan = append(plan, standard.fullStore(200), standard.fullStore(8000))
	}
	searching := standard
	searching.prefixSearch = true
	plan = append(plan, searching.fetch("/prefix-search"))
	// Larger Data is TC's to send, which only real frames can show.
	for _, size := range []int{100, 4000, 8000} {
		v := standard
		v.size = size
		plan = append(plan, v.vethHit(fmt.Sprint("/size=", size), false))
	}
	native, skewed := standard, standard
	native.xdp, skewed.zipf = attach.Native, 0.8
	plan = append(plan, native.vethHit("/baseline=xdp+tc", true), standard.twoCores("hit/cores=2"), skewed.twoCores("hit/cores=2/zipf"),
		standard.loading(), standard.sampling(), standard.flooding(), standard.idling("", false), standard.idling("/front", true))
	if front := standard; o.NDND != "" {
		front.front = true
		plan = append(plan, standard.latency(ndnd(o.NDND)), front.peer("front/uncacheable", transit.missing, ndnd(o.NDND)))
	}
	return plan
}

// onStore repeats cases on a store counted in bytes.
func (v variant) onStore(s store, label string) []measurement {
	v.store = s
	udp := v
	udp.face = "udp4"
	return append([]measurement{v.hit("hit" + label), udp.hit("hit-udp" + label), v.fetch(label)}, v.segments(label)...)
}
