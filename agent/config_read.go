package agent

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/utilcache/utilcache/internal/base/textfile"
	"github.com/utilcache/utilcache/internal/base/yamlfile"
)

const (
	maxConfigMiB    = 16
	maxConfigValues = 1_500_000
)

// source remembers where a Config's keys were written, so that even a mistake
// found on starting, such as a missing interface, is reported with its line.
type source struct {
	file   string
	lines  map[string]int // by key, as in faces[0].remote
	rtt    []string       // the keys that say rtt, but for those of faces
	edited *edited        // if set, the lines no longer hold
}

// errorf reports a mistake at key, or at the nearest key around it that was written.
func (s source) errorf(key, format string, args ...any) error {
	err := fmt.Errorf(format, args...)
	if s.edited != nil {
		key = s.edited.place(key)
	}
	if key != "" {
		err = fmt.Errorf("%s: %w", key, err)
	}
	if s.file == "" || s.edited != nil {
		return err
	}
	for key != "" && s.lines[key] == 0 {
		key = key[:max(0, strings.LastIndexAny(key, ".["))]
	}
	return fmt.Errorf("%s:%d: %w", s.file, max(1, s.lines[key]), err)
}

// resolve takes a relative path from the directory of the configuration.
func (s source) resolve(path string) string {
	if path == "" || filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(filepath.Dir(s.file), path)
}

// ReadConfig reads and validates a YAML file. Its errors name the file, the
// line and the fix.
func ReadConfig(path string) (Config, error) {
	f, err := os.Open(path)
	if err != nil {
		return Config{}, err
	}
	defer f.Close()
	return readConfig(path, f)
}

func readConfig(file string, r io.Reader) (Config, error) {
	c := Config{source: source{file: file, lines: map[string]int{}}}
	text, err := textfile.ReadAll(textfile.Decode(r), maxConfigMiB)
	if err == nil {
		decoder := yamlfile.Decoder{MaxValues: maxConfigValues, MaxBytes: maxConfigMiB << 20, Lines: c.source.lines, Set: c.set}
		err = yamlfile.Decode(decoder, strings.ReplaceAll(text, "\u00a0", " "), &c) // as pasted from a web page
	}
	if err != nil {
		if rest, placed := strings.CutPrefix(err.Error(), "line "); placed {
			return Config{}, errors.New(file + ":" + rest)
		}
		return Config{}, fmt.Errorf("%s: %w", file, err)
	}
	if err := c.Validate(); err != nil {
		return Config{}, err
	}
	return c, nil
}

// zeroWords are the ways to write the defaults that a Config holds as zero, and that are no other value of the key.
var zeroWords = map[string][]string{
	"metrics":       {"off"},
	"datapath.seed": {"random"},
	"faces.vlan":    {"0", "none"},
	"routes.cost":   {"0"},
}

var listIndex = regexp.MustCompile(`\[\d+\]`)

// set takes the words that some keys have beside their numbers.
func (c *Config) set(key string, n *yaml.Node, into reflect.Value) error {
	text, kind := strings.TrimSpace(n.Value), listIndex.ReplaceAllString(key, "")
	switch {
	case yamlfile.IsNull(n):
		return errors.New("has no value; give one, or remove the key")
	case slices.Contains(zeroWords[kind], text):
		return nil
	case strings.HasSuffix(kind, ".cost") && strings.EqualFold(text, rttWord):
		var face int
		if _, err := fmt.Sscanf(key, "faces[%d]", &face); err == nil {
			c.Faces[face].RTT = true
		} else {
			c.source.rtt = append(c.source.rtt, key)
		}
		return nil
	}
	err := yamlfile.Set(into, text)
	switch {
	case err != nil && (kind == "faces.cost" || kind == "front.cost"):
		return fmt.Errorf("%w, or %s", err, rttWord)
	// In a Config, zero means the default, which is not what its writer asked for.
	case err == nil && into.IsZero() && into.Kind() != reflect.String && !slices.Contains(zeroWords[kind], "0"):
		return errors.New("cannot be 0; give a larger value, or remove the key for the default")
	}
	return err
}

func useOneOf(choices []string) string { return "use one of: " + strings.Join(choices, ", ") }
