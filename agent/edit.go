package agent

import (
	"cmp"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/utilcache/utilcache/loader"
	"github.com/utilcache/utilcache/ndn"
)

// Edit is Reload, with the present configuration as change leaves it. change may alter Faces and Routes, and finds
// each prefix as ndn.Name.String writes it. The node keeps its role: a router that loses its last route does not
// become a front cache, nor a front cache a mere router with its first.
func (a *Agent) Edit(change func(*Config) error) error {
	cfg := a.asked
	cfg.Faces, cfg.Routes = slices.Clone(cfg.Faces), append(make([]Route, 0, len(cfg.Routes)+1), cfg.Routes...)
	front := cfg.isFront()
	if err := change(&cfg); err != nil {
		return err
	}
	if cfg.router = !front; front && !cfg.isFront() {
		cfg.Forwarder = "yes"
	}
	changed := changedPrefixes(a.asked.Routes, cfg.Routes)
	for i := range cfg.Routes {
		if changed[cfg.Routes[i].Prefix] {
			cfg.Routes[i].canonicalize()
		}
	}
	cfg.source = cfg.asEdited()
	if err := cmp.Or(cfg.checkFollow(), cfg.checkListen()); err != nil {
		return err
	}
	return a.reconfigure(cfg, cfg)
}

// asEdited returns the source of a Config that no longer matches its file.
func (c *Config) asEdited() source {
	return source{file: c.source.file, edited: &edited{faces: c.Faces, routes: c.Routes}}
}

// sameSettings reports whether two differ at most in their faces and routes.
func (c Config) sameSettings(other Config) bool {
	sameFile := c.storeFile() == other.storeFile()
	c.Faces, c.Routes, c.source, c.router = other.Faces, other.Routes, other.source, other.router
	return sameFile && reflect.DeepEqual(c, other)
}

// normalized returns c, which compiles to tables, as Edit is to find it.
func (c Config) normalized(tables loader.Config) Config {
	if c.Cache.Size == "" {
		c.Cache.Capacity = new(tables.Capacity) // a plan may have set it
	}
	c.Routes = canonical(c.Routes)
	return c
}

// withPlan returns c with the names of its plan in place of their file, which may change or go.
func (c Config) withPlan(tables loader.Config) Config {
	if c.Cache.Plan != "" && len(tables.Plan) > 0 {
		c.Cache.Plan = ""
		for _, name := range tables.Plan {
			c.Cache.Contents = append(c.Cache.Contents, ndn.Name(name).String())
		}
	}
	return c
}

// edited holds the faces and routes of a Config that no longer matches its file.
type edited struct {
	faces  []Face
	routes []Route
}

// place says where a key such as faces[2].remote is, to someone who sees no list.
func (e *edited) place(key string) string {
	list, rest, _ := strings.Cut(key, "[")
	index, field, _ := strings.Cut(rest, "].")
	switch i, err := strconv.Atoi(index); {
	case err != nil || i < 0:
	case list == "faces" && i < len(e.faces):
		return "face " + strconv.Quote(e.faces[i].Name) + ": " + field
	case list == "routes" && i < len(e.routes):
		return "route " + e.routes[i].Prefix
	}
	return key
}
