package agent

import (
	"path/filepath"
	"slices"
	"strings"

	"github.com/utilcache/utilcache/internal/node/follow"
)

const maxSocketPath = 107 // bytes

// FollowSocket returns the path that Follow stands for.
func (c *Config) FollowSocket() string {
	return c.source.resolve(strings.TrimPrefix(c.Follow, "unix://"))
}

func (c *Config) checkFollow() error {
	switch path := c.FollowSocket(); {
	case c.Follow == "":
		return nil
	case c.Forwarder == "no":
		return c.source.errorf("follow", "there is no forwarder to follow, since forwarder is no; remove one of the two")
	case path == "" || strings.Contains(strings.TrimPrefix(c.Follow, "unix://"), "://") ||
		slices.Contains([]string{"yes", "no", "true", "false", "on", "off"}, strings.ToLower(filepath.Base(path))):
		return c.source.errorf("follow", "%q is not the path of a Unix socket; give the forwarder's, such as %s", c.Follow, follow.DefaultSocket)
	case len(path) > maxSocketPath:
		return c.source.errorf("follow", "the path takes %d bytes, and a socket's can take %d", len(path), maxSocketPath)
	}
	if i := slices.IndexFunc(c.Routes, func(r Route) bool { return !r.followed }); i >= 0 {
		return c.source.errorf(routeKey(i, "prefix"), "a node that follows its forwarder has no routes of its own; add this one to the forwarder, or remove follow")
	}
	return c.checkName("follow", c.Follow)
}
