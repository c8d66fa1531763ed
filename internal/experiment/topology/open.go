package topology

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/utilcache/utilcache/internal/base/textfile"
)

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
			t, err := g.generate(options, seed, o)
			if err != nil {
				return nil, fmt.Errorf("%s: %w", fileOrGenerator, err)
			}
			t.Generated = true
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
	t, err := o.read(filepath.Base(fileOrGenerator), file)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", fileOrGenerator, err)
	}
	return t, nil
}

// read parses the text of the file called name.
func (o Options) read(name string, r io.Reader) (*Topology, error) {
	text, err := textfile.ReadAll(r, maxFileMiB)
	if err != nil {
		return nil, err
	}
	if strings.TrimSpace(text) == "" {
		return nil, errors.New("the file is empty")
	}
	name = compressed.ReplaceAllString(name, "")
	extension := filepath.Ext(name)
	d := newDraft(o)
	d.Name = strings.TrimSuffix(name, extension)
	readerOf(extension, text)(d, text)
	return d.finish()
}

// finish fills in what the file left out, and checks the result.
func (d *draft) finish() (*Topology, error) {
	for _, edge := range d.later {
		d.line = edge.line
		d.readEdge(edge.values)
	}
	if d.line = 0; len(d.Nodes) == 0 {
		d.failf("the file has no nodes")
	} else if len(d.Links) == 0 {
		d.failf("the file has no links")
	}
	if d.merged > 0 {
		d.Notef("merged %s, keeping the one that routing prefers", count(d.merged, "parallel link"))
	}
	if d.selfLoops > 0 {
		d.Notef("dropped %s", count(d.selfLoops, "self-loop"))
	}
	for _, step := range []func(){d.settleDelays, d.settleRoles, d.checkReach} {
		if d.err == nil {
			step()
		}
	}
	return d.result()
}

// result is a copy, so that the rest of the draft can be freed.
func (d *draft) result() (*Topology, error) {
	if d.err != nil {
		return nil, d.err
	}
	return new(d.Topology), nil
}

func count(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprintf("%d %s", n, noun)
}
