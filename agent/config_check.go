package agent

import (
	"cmp"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/utilcache/utilcache/loader"
	"github.com/utilcache/utilcache/ndn"
)

// Validate finds the mistakes that can be seen without looking at the machine.
func (c *Config) Validate() error {
	_, err := c.compile()
	return err
}

// compile checks c and returns it in the loader's terms. Its faces still lack
// what their interfaces will supply.
func (c *Config) compile() (cfg loader.Config, err error) {
	if err := cmp.Or(c.checkSettings(), c.checkTables()); err != nil {
		return cfg, err
	}
	cfg = c.tables()
	if err := c.compilePlan(&cfg); err != nil {
		return cfg, err
	}
	if cfg.Faces, err = c.compileFaces(); err != nil {
		return cfg, err
	}
	cfg.Routes, err = c.compileRoutes()
	return cfg, err
}

func (c *Config) checkSettings() error {
	if alpha := c.Estimator.Alpha; !(alpha >= 0 && alpha <= 1) { // catches NaN too
		return c.source.errorf("estimator.alpha", "%v is out of range; use a weight above 0 and at most 1", alpha)
	}
	if age := c.Estimator.MaxAge; age < 0 {
		return c.source.errorf("estimator.max_age", "%v is negative; use a time such as 10m", age)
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
		c.checkChoice("datapath.xdp", string(c.Datapath.XDP), string(loader.Native), string(loader.Generic)),
		c.checkChoice("datapath.tc", string(c.Datapath.TC), string(loader.TCX), string(loader.Clsact)),
	)
}

// checkTables shows the loader one key at a time, to learn which it refuses.
func (c *Config) checkTables() error {
	all := c.tables()
	for _, probe := range []struct {
		key string
		cfg loader.Config
	}{
		{"cache.max_data", loader.Config{MaxData: all.MaxData}},
		{"cache.capacity", loader.Config{Policy: all.Policy, MaxData: all.MaxData, Capacity: all.Capacity}},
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

func faceKey(i int, field string) string { return fmt.Sprintf("faces[%d].%s", i, field) }

func (c *Config) compileFaces() ([]loader.Face, error) {
	if len(c.Faces) == 0 {
		return nil, c.source.errorf("faces", "a node needs a face; add one, as in faces: [{name: lan, interface: eth0}]")
	}
	if len(c.Faces) > loader.MaxFaces {
		return nil, c.source.errorf("faces", "there are %d; keep at most %d", len(c.Faces), loader.MaxFaces)
	}
	faces := make([]loader.Face, len(c.Faces))
	for i, f := range c.Faces {
		switch {
		case f.Name == "":
			return nil, c.source.errorf(faceKey(i, "name"), "is missing; give the face a name for routes and metrics to use")
		case f.Name == noFace:
			return nil, c.source.errorf(faceKey(i, "name"), "%q stands for packets from no face; choose another name", noFace)
		case c.faceIndex(f.Name) < i:
			return nil, c.source.errorf(faceKey(i, "name"), "%q is already the name of a face; choose another", f.Name)
		case f.Interface == "":
			return nil, c.source.errorf(faceKey(i, "interface"), "is missing; name one that `ip link` shows")
		}
		faces[i].Cost = valueOr(f.Cost, defaultCost)
		if err := parseRemote(f.Remote, &faces[i]); err != nil {
			return nil, c.source.errorf(faceKey(i, "remote"), "%w", err)
		}
		if err := parseLocal(f.Local, &faces[i]); err != nil {
			return nil, c.source.errorf(faceKey(i, "local"), "%w", err)
		}
		if err := cmp.Or(
			c.checkName(faceKey(i, "name"), f.Name),
			c.checkChoice(faceKey(i, "xdp_reach"), f.XDPReach, "none", "tx", "redirect"),
			c.checkDistinct(faces, i),
		); err != nil {
			return nil, err
		}
	}
	return faces, nil
}

// checkDistinct refuses a face whose packets could not be told from an earlier one's.
func (c *Config) checkDistinct(faces []loader.Face, i int) error {
	f := faces[i]
	for j, other := range faces[:i] {
		if c.Faces[i].Interface == c.Faces[j].Interface && f.Remote == other.Remote && f.Local == other.Local &&
			(f.Remote.IsValid() || slices.Equal(f.RemoteMAC, other.RemoteMAC)) {
			return c.source.errorf(faceKey(i, "remote"), "face %q has the same interface and ends; change or remove one", c.Faces[j].Name)
		}
	}
	return nil
}

func (c *Config) faceIndex(name string) int {
	return slices.IndexFunc(c.Faces, func(f Face) bool { return f.Name == name })
}

func (c *Config) compileRoutes() ([]loader.Route, error) {
	routes := make([]loader.Route, len(c.Routes))
	taken := make(map[string]string, len(c.Routes))
	for i, r := range c.Routes {
		key := fmt.Sprintf("routes[%d].", i)
		prefix, err := ndn.ParseName(r.Prefix)
		switch {
		case r.Prefix == "":
			return nil, c.source.errorf(key+"prefix", "is missing; give a name such as /video, or / for every name")
		case err != nil:
			return nil, c.source.errorf(key+"prefix", "%w; write an NDN name such as /video", err)
		case len(prefix) > loader.MaxPrefix:
			return nil, c.source.errorf(key+"prefix", "takes %d bytes on the wire; shorten it to %d", len(prefix), loader.MaxPrefix)
		case taken[string(prefix)] != "":
			return nil, c.source.errorf(key+"prefix", "%s already goes to face %q; keep one route for a prefix", r.Prefix, taken[string(prefix)])
		}
		routes[i] = loader.Route{Prefix: prefix, Face: c.faceIndex(r.Face)}
		if routes[i].Face < 0 {
			var names []string
			for _, f := range c.Faces {
				names = append(names, f.Name)
			}
			return nil, c.source.errorf(key+"face", "no face is named %q; %s", r.Face, useOneOf(names))
		}
		taken[string(prefix)] = r.Face
	}
	return routes, nil
}
