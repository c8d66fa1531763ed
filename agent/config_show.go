package agent

import (
	"bytes"
	"encoding/json"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/utilcache/utilcache/internal/node/pin"
	"github.com/utilcache/utilcache/loader"
)

// portable encodes c with paths that hold from any directory. It leaves out what was followed, and the routes, which the FIB has.
func (c Config) portable() json.RawMessage {
	c.Faces, c.Routes = slices.DeleteFunc(slices.Clone(c.Faces), func(f Face) bool { return f.followed }), nil
	c.Follow, c.Cache.Compiled = strings.TrimPrefix(c.Follow, "unix://"), nil
	for _, path := range []*string{&c.Cache.Plan, &c.Cache.PolicyFile, &c.Cache.File, &c.Follow} {
		if whole, err := filepath.Abs(c.source.resolve(*path)); err == nil && *path != "" {
			*path = whole
		}
	}
	encoded, _ := json.Marshal(c) // its one float is finite
	return encoded
}

// RunningConfig returns the configuration of the node in stateDir, as commands have left it, whether or not its agent
// is alive. sameRole is false for a router that has lost its last route, which as a file would describe a front cache.
func RunningConfig(stateDir string) (c Config, sameRole bool, err error) {
	pinned, err := loader.OpenPinned(stateDir)
	if err != nil {
		return c, false, err
	}
	defer pinned.Close()
	p := published{Status: new(Status)}
	if err = json.Unmarshal(pinned.Meta.Description, &p); err == nil {
		decoder := json.NewDecoder(bytes.NewReader(p.Config))
		decoder.DisallowUnknownFields() // or another build's key would be lost in silence
		err = decoder.Decode(&c)
	}
	if err != nil {
		return c, false, fmt.Errorf("the node at %s has no configuration that this build can read (%w); %s", stateDir, err, pin.LayoutRemedy)
	}
	if !c.tables().Follow {
		s, err := withRoutes(pinned)
		if err != nil {
			return c, false, err
		}
		c.Routes = sortedRoutes(s.routes)
	}
	return c, c.isFront() == p.Front, nil
}
