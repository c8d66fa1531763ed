package agent

import (
	"cmp"
	"fmt"

	"github.com/utilcache/utilcache/internal/base/planfile"
	"github.com/utilcache/utilcache/loader"
	"github.com/utilcache/utilcache/ndn"
)

const staticPolicy = "static"

// compilePlan gives the static policy its names and, unless one is set, its capacity.
func (c *Config) compilePlan(cfg *loader.Config) error {
	key, read := "cache.contents", c.listedPlan
	if c.Cache.Plan != "" {
		key, read = "cache.plan", c.filedPlan
	}
	given := c.Cache.Plan != "" || len(c.Cache.Contents) > 0
	switch static := cfg.Policy == staticPolicy; {
	case c.Cache.Plan != "" && len(c.Cache.Contents) > 0:
		return c.source.errorf(key, "cache.contents is set too; keep one")
	case given && !static:
		return c.source.errorf(key, "only the policy static follows a plan; set cache.policy to it, or remove this key")
	case !given && static:
		return c.source.errorf("cache.policy", "static holds only what it is told to; add cache.plan or cache.contents")
	case !given:
		return nil
	}
	node, err := read()
	if err != nil {
		return err
	}
	if c.Cache.Size == "" {
		cfg.Capacity = valueOr(c.Cache.Capacity, node.Capacity)
	}
	for _, name := range node.Contents {
		cfg.Plan = append(cfg.Plan, name)
	}
	if err := cfg.Validate(); err != nil {
		return c.source.errorf(key, "%w", err)
	}
	return nil
}

func (c *Config) filedPlan() (node planfile.Node, err error) {
	plan, err := planfile.Read(c.source.resolve(c.Cache.Plan))
	if err != nil {
		return node, c.source.errorf("cache.plan", "%w", err)
	}
	if node, err = plan.Node(cmp.Or(c.Name, defaultName)); err != nil {
		return node, c.source.errorf("cache.plan", "%w; set name to the id of one of its nodes", err)
	}
	return node, nil
}

func (c *Config) listedPlan() (planfile.Node, error) {
	node := planfile.Node{Capacity: len(c.Cache.Contents)}
	listed := map[string]bool{}
	for i, uri := range c.Cache.Contents {
		key := fmt.Sprintf("cache.contents[%d]", i)
		name, err := ndn.ParseName(uri)
		switch {
		case err != nil:
			return node, c.source.errorf(key, "%w; write an NDN name such as /video/1", err)
		case len(name) == 0:
			return node, c.source.errorf(key, "is empty; write an NDN name such as /video/1")
		case listed[string(name)]:
			return node, c.source.errorf(key, "%s is listed twice; keep one", uri)
		}
		listed[string(name)] = true
		node.Contents = append(node.Contents, name)
	}
	return node, nil
}
