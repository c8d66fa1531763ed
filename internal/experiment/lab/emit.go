package lab

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"go.yaml.in/yaml/v3"

	"github.com/utilcache/utilcache/agent"
	"github.com/utilcache/utilcache/internal/base/outfile"
	"github.com/utilcache/utilcache/internal/experiment/scenario"
)

// EmitConfigs writes dir/ROUTER/node.yaml for each router, and returns how many. It writes none if one has been edited.
func EmitConfigs(files *outfile.Set, dir string, s *scenario.Scenario, policy string, o Options) (int, error) {
	routers, err := configure(s, policy, o)
	if err != nil {
		return 0, err
	}
	if err := outfile.MakeDir(dir); err != nil {
		return 0, err
	}
	var configs []outfile.Content
	for _, r := range routers {
		cfg := standalone(s, r.Config)
		cfg.Datapath.Seed = 0 // whoever knows a node's hash key can make names collide, so each draws its own
		text, err := configText("Set each interface to the one that leads to the neighbour in the face's name.", cfg)
		path := filepath.Join(dir, fileName(r.Config.Name), "node.yaml")
		if err := errors.Join(err, outfile.MakeDir(filepath.Dir(path))); err != nil {
			return 0, err
		}
		if err := cmp.Or(files.Add(path), checkUnedited(path)); err != nil {
			return 0, err
		}
		configs = append(configs, outfile.Content{Path: path, Data: withChecksum(text)})
	}
	return len(configs), outfile.Write(outfile.Public, configs...)
}

// standalone gives a budget, which no file can hold, as a size.
func standalone(s *scenario.Scenario, cfg agent.Config) agent.Config {
	if s.CacheSize > 0 && *cfg.Cache.Capacity > 0 && !inLRUMap(cfg.Cache.Policy) {
		cfg.Cache.Size, cfg.Cache.Capacity = kernelSize(s, cfg.Cache).String(), nil
	}
	return cfg
}

func configText(comment string, cfg agent.Config) ([]byte, error) {
	text := bytes.NewBufferString("# " + comment + "\n")
	enc := yaml.NewEncoder(text)
	enc.SetIndent(2)
	err := errors.Join(enc.Encode(cfg), enc.Close())
	return text.Bytes(), err
}

// withChecksum puts a line before a configuration, by which an edit shows.
func withChecksum(text []byte) []byte {
	return fmt.Appendf(nil, "# Once this file is edited, utilcache lab will not replace it. Checksum: %.8x\n%s", sha256.Sum256(text), text)
}

func checkUnedited(path string) error {
	if info, _ := os.Stat(path); info == nil || !info.Mode().IsRegular() {
		return nil // there is nothing to lose
	}
	text, err := os.ReadFile(path)
	if _, rest, _ := bytes.Cut(text, []byte("\n")); err == nil && !bytes.Equal(text, withChecksum(rest)) {
		return fmt.Errorf("%s has been edited, or lacks the checksum that would show otherwise; move it away, or name another directory", path)
	}
	return err
}
