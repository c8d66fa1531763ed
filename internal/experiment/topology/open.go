package topology

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/utilcache/utilcache/internal/base/textfile"
)

// Open is Options.Open with no options.
func Open(fileOrGenerator string, seed uint64) (*Topology, error) {
	return Options{}.Open(fileOrGenerator, seed)
}

// Open reads a topology file or, if there is no file of that name, runs a
// generator such as "tree", "grid:4x4" or "path:nodes=5". Only generators use the seed.
func (o Options) Open(fileOrGenerator string, seed uint64) (*Topology, error) {
	if err := o.Validate(); err != nil {
		return nil, err
	}
	info, err := os.Stat(fileOrGenerator)
	if err != nil || info.IsDir() {
		name, options, _ := strings.Cut(fileOrGenerator, ":")
		switch g := findGenerator(name); {
		case g != nil:
			t, err := g.generate(options, seed)
			if err != nil {
				return nil, fmt.Errorf("%s: %w", fileOrGenerator, err)
			}
			return t, nil
		case err == nil:
			return nil, fmt.Errorf("%s is a directory, not a topology file", fileOrGenerator)
		case errors.Is(err, fs.ErrNotExist):
			return nil, fmt.Errorf("topology %q: no such file, and no such generator; the generators are %s", fileOrGenerator, generatorNames())
		}
		return nil, err
	}
	file, err := textfile.Open(fileOrGenerator)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	t, err := read(filepath.Base(fileOrGenerator), file)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", fileOrGenerator, err)
	}
	return t, nil
}

type format struct {
	extensions []string
	mark       *regexp.Regexp // tells the format where the extension does not
	read       func(d *draft, text string) error
}

var formats = []format{
	{[]string{".graphml"}, regexp.MustCompile(`(?i)<graphml`), readGraphML},
	{[]string{".gml"}, gmlStart, readGML},
	{[]string{".conf"}, regexp.MustCompile(`(?im)^\s*\[\s*nodes\s*\]`), readMiniNDN},
	{[]string{".yaml", ".yml", ".json"}, regexp.MustCompile(`(?im)(^|[{,])\s*"?nodes"?\s*:`), readNative},
	{nil, regexp.MustCompile(`(?im)^\s*router[\s;]*(#.*)?$`), readNDNSim},
	{[]string{".cch"}, regexp.MustCompile(`(?m)^\s*\d+\s+@.*->`), readCCH},
	{[]string{".intra"}, nil, readIntra},
}

// read parses the text of the file called name.
func read(name string, r io.Reader) (*Topology, error) {
	data, err := io.ReadAll(io.LimitReader(r, MaxFileSize+1))
	if err != nil {
		return nil, err
	}
	if len(data) > MaxFileSize {
		return nil, fmt.Errorf("larger than the limit of %d MiB", MaxFileSize>>20)
	}
	text := string(data)
	if strings.TrimSpace(text) == "" {
		return nil, errors.New("the file is empty")
	}
	name = strings.TrimSuffix(name, ".gz")
	extension := filepath.Ext(name)
	i := slices.IndexFunc(formats, func(f format) bool { return slices.Contains(f.extensions, strings.ToLower(extension)) })
	if i < 0 {
		i = slices.IndexFunc(formats, func(f format) bool { return f.mark != nil && f.mark.MatchString(text) })
	}
	if i < 0 {
		return nil, errors.New("unknown format; known: a scenario (.yaml, .json), GraphML, GML, Rocketfuel (.cch, .intra), Mini-NDN (.conf), ndnSIM (.txt with a router section)")
	}
	d := newDraft()
	d.Name = strings.TrimSuffix(name, extension)
	if err := formats[i].read(d, text); err != nil {
		return nil, err
	}
	if err := d.finish(); err != nil {
		return nil, err
	}
	return &d.Topology, nil
}

// finish fills in what the source left out, and checks the result.
func (d *draft) finish() error {
	if len(d.Nodes) == 0 {
		return errors.New("the file has no nodes")
	}
	if len(d.Links) == 0 {
		return errors.New("the file has no links")
	}
	if d.merged > 0 {
		d.Notef("merged %s, keeping the one that routing prefers", count(d.merged, "parallel link"))
	}
	if d.selfLoops > 0 {
		d.Notef("dropped %s", count(d.selfLoops, "self-loop"))
	}
	if d.undelayed > 0 {
		d.Notef("no delay given for %s: chose %d ms", count(min(d.undelayed, len(d.Links)), "link"), innerDelay)
	}
	if len(d.WithRole(Router)) == len(d.Nodes) {
		d.keepLargest()
		if err := d.deriveRoles(); err != nil {
			return err
		}
	} else if !d.sizes {
		d.giveCaches(d.WithRole(Router), "every router")
	}
	return d.checkReach()
}

func count(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprintf("%d %s", n, noun)
}
