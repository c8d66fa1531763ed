package agent

import (
	"bytes"
	"encoding/json"
	"fmt"
	"path/filepath"

	"github.com/utilcache/utilcache/internal/node/pin"
	"github.com/utilcache/utilcache/loader"
)

// portable encodes c with paths that hold from any directory. It is JSON, which for many routes is far quicker than YAML.
func (c Config) portable() json.RawMessage {
	for _, path := range []*string{&c.Cache.Plan, &c.Cache.File} {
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
	return c, c.isFront() == p.Front, nil
}
