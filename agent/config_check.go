package agent

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/utilcache/utilcache/internal/base/hostmem"
	"github.com/utilcache/utilcache/internal/node/attach"
	"github.com/utilcache/utilcache/internal/node/policyfile"
	"github.com/utilcache/utilcache/loader"
	"github.com/utilcache/utilcache/ndn"
)

// Validate finds the mistakes that can be seen without looking at the machine.
func (c *Config) Validate() error {
	_, err := c.Compile()
	return err
}

// Compile checks c and returns it in the loader's terms. Its faces, those of c.Faces
// and then the open ones of a front cache or c.Listen, still lack what their interfaces will supply,
// and a remote that is given by host name has an unspecified address.
func (c *Config) Compile() (cfg loader.Config, err error) {
	if err := cmp.Or(c.checkSettings(), c.checkFollow(), c.checkFront(), c.checkListen(), c.compilePolicy(), c.checkTables()); err != nil {
		return cfg, err
	}
	cfg = c.tables()
	if err := c.compilePlan(&cfg); err != nil {
		return cfg, err
	}
	for i, uri := range c.Cache.Exclude {
		prefix, err := c.compilePrefix(fmt.Sprintf("cache.exclude[%d]", i), uri)
		if err != nil {
			return cfg, err
		}
		cfg.Exclude = append(cfg.Exclude, prefix)
	}
	if cfg.Faces, err = c.compileFaces(); err != nil {
		return cfg, err
	}
	cfg.Routes, err = c.compileRoutes(nil)
	return cfg, err
}

func (c *Config) checkSettings() error {
	if alpha := c.Estimator.Alpha; !(alpha >= 0 && alpha <= 1) { // catches NaN too
		return c.source.errorf("estimator.alpha", "%v is out of range; use a weight above 0 and at most 1", alpha)
	}
	if age := c.Estimator.MaxAge; age < 0 {
		return c.source.errorf("estimator.max_age", "%v is negative; use a time such as 30s", age)
	}
	if size, err := hostmem.ParseSize(c.Cache.Size); err != nil && c.Cache.Size != "" {
		return c.source.errorf("cache.size", "%w", err)
	} else if size == 0 && c.Cache.Size != "" {
		return c.source.errorf("cache.size", "cannot be 0; to store nothing, set cache.capacity to 0")
	}
	if c.Cache.Size != "" && c.Cache.Capacity != nil {
		return c.source.errorf("cache.size", "cache.capacity is set too; keep one")
	}
	if c.Metrics != "" {
		_, port, _ := net.SplitHostPort(c.Metrics)
		if _, err := strconv.ParseUint(port, 10, 16); err != nil {
			return c.source.errorf("metrics", "%q is not HOST:PORT; write it as in 127.0.0.1:9363", c.Metrics)
		}
	}
	return cmp.Or(
		c.checkName("name", c.Name),
		c.checkChoice("cache.policy", c.Cache.Policy, loader.Policies()...),
		c.checkChoice("cache.optimize", c.Cache.Optimize, "requests", "bytes"),
		c.checkChoice("datapath.xdp", string(c.Datapath.XDP), attach.XDPModes...),
		c.checkChoice("datapath.pacing", c.Datapath.Pacing, "on", "off"),
		c.checkChoice("datapath.firewall", c.Datapath.Firewall, "honour", "ignore"),
		c.checkChoice("datapath.tc", string(c.Datapath.TC), string(attach.TCX), string(attach.Clsact)),
	)
}

// compilePolicy reads a file only once, so that no command meets an edit that was meant for the next reload.
func (c *Config) compilePolicy() error {
	cache := &c.Cache
	path, err := filepath.Abs(c.source.resolve(cache.PolicyFile))
	switch {
	case cache.PolicyFile == "":
		cache.Compiled = nil
		return nil
	case cache.Policy != "":
		err = errors.New("cache.policy is set too; keep one")
	case err == nil && (cache.Compiled == nil || cache.Compiled.Path != path):
		cache.Compiled, err = policyfile.Compile(path)
	}
	if err != nil {
		return c.source.errorf("cache.policy_file", "%w", err)
	}
	return nil
}

// checkTables shows the loader one key at a time, to learn which it refuses.
func (c *Config) checkTables() error {
	all := c.tables()
	for _, probe := range []struct {
		key string
		cfg loader.Config
	}{
		{"cache.max_data", loader.Config{MaxData: all.MaxData}},
		{"cache.capacity", loader.Config{Policy: all.Policy, Own: all.Own, MaxData: all.MaxData, Capacity: all.Capacity}},
		{"cache.size", loader.Config{Policy: all.Policy, Own: all.Own, MaxData: all.MaxData, Size: all.Size}},
		{"estimator.entries", loader.Config{Costs: all.Costs}},
		{"datapath.pending", loader.Config{Pending: all.Pending}},
		{"datapath.ulc_type", loader.Config{ULCType: all.ULCType}},
	} {
		if err := probe.cfg.WithDefaults().Validate(); err != nil {
			return c.source.errorf(probe.key, "%w", err)
		}
	}
	return nil
}

func (c *Config) checkChoice(key, value string, choices ...string) error {
	if value == "" || slices.Contains(choices, value) {
		return nil
	}
	return c.source.errorf(key, "%q is unknown; %s", value, useOneOf(choices))
}

// checkName keeps names fit for terminals and metric labels.
func (c *Config) checkName(key, name string) error {
	if !utf8.ValidString(name) || strings.ContainsFunc(name, unicode.IsControl) {
		return c.source.errorf(key, "%q is not printable; use plain text", name)
	}
	return nil
}

// compilePrefix returns the TLV-VALUE of a route's prefix, or an excluded one.
func (c *Config) compilePrefix(key, uri string) ([]byte, error) {
	prefix, err := ndn.ParseName(uri)
	switch {
	case uri == "":
		return nil, c.source.errorf(key, "is missing; give a name such as /video, or / for every name")
	case err != nil:
		return nil, c.source.errorf(key, "%w; write an NDN name such as /video", err)
	case len(prefix) > loader.MaxPrefix:
		return nil, c.source.errorf(key, "takes %d bytes on the wire; shorten it to %d", len(prefix), loader.MaxPrefix)
	}
	return prefix, nil
}
