package agent

import (
	"slices"
	"strconv"
	"strings"

	"github.com/utilcache/utilcache/loader"
	"github.com/utilcache/utilcache/ndn"
)

// Edit is Reload, with the present configuration as change leaves it. change may alter Faces and
// Routes. The node keeps its role: a router that loses its last route does not become a
// front cache, nor a front cache a mere router with its first.
func (a *Agent) Edit(change func(*Config) error) error {
	cfg := a.asked
	cfg.Faces, cfg.Routes = slices.Clone(cfg.Faces), slices.Clone(cfg.Routes)
	front := cfg.isFront()
	if err := change(&cfg); err != nil {
		return err
	}
	if cfg.router = !front; front && !cfg.isFront() {
		cfg.Forwarder = "yes"
	}
	cfg.source = source{file: cfg.source.file, edited: &edited{faces: cfg.Faces, routes: cfg.Routes}}
	return a.Reload(cfg)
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
