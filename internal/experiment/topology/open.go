package topology

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/utilcache/utilcache/internal/base/printable"
	"github.com/utilcache/utilcache/internal/base/textfile"
)

// Options holds the texts of the flags that change how a topology is opened.
// The zero value takes roles and delays from the source.
type Options struct {
	// Consumers and Producers are names or shell patterns of nodes, which take the place of those stated or guessed.
	Consumers, Producers []string
	Custodians           int    // so many nodes of the highest degree take the place of Producers
	Roles                string // "everywhere": each node is a cache with a consumer and a producer
	Delays               string // "coordinates": a link's delay follows from the distance between its ends; "stated": not even from its length
}

func (o Options) everywhere() bool  { return strings.EqualFold(o.Roles, "everywhere") }
func (o Options) coordinates() bool { return strings.EqualFold(o.Delays, "coordinates") }
func (o Options) stated() bool      { return strings.EqualFold(o.Delays, "stated") }

// Validate refuses a value that Open does not know.
func (o Options) Validate() error {
	if o.Roles != "" && !o.everywhere() {
		return fmt.Errorf("--roles %q: the only choice is everywhere", o.Roles)
	}
	if o.Custodians > 0 && len(o.Producers) > 0 {
		return errors.New("--custodians and --producers both choose the producers; give one")
	}
	if o.Delays != "" && !o.coordinates() && !o.stated() {
		return fmt.Errorf("--delays %q: the choices are coordinates and stated", o.Delays)
	}
	return nil
}

// Open reads a topology file or, if there is no file of that name, runs a
// generator such as "tree", "grid:4x4" or "path:nodes=5". Only generators use the seed.
func (o Options) Open(fileOrGenerator string, seed uint64) (*Topology, error) {
	if err := o.Validate(); err != nil {
		return nil, err
	}
	info, err := os.Stat(fileOrGenerator)
	name, parameters, _ := strings.Cut(fileOrGenerator, ":")
	switch g := findGenerator(name); {
	case err == nil && !info.IsDir():
	case g != nil:
		t, err := g.generate(parameters, seed, o)
		return t, textfile.In(fileOrGenerator, err)
	case err == nil:
		return nil, fmt.Errorf("%s is a directory, not a topology file", fileOrGenerator)
	case errors.Is(err, fs.ErrNotExist):
		return nil, fmt.Errorf("topology %q: no such file, and no such generator; the generators are %s", fileOrGenerator, generatorNames())
	}
	text, err := textfile.Read(fileOrGenerator, maxFileMiB)
	if err != nil {
		return nil, err
	}
	t, err := o.read(filepath.Base(fileOrGenerator), text)
	return t, textfile.In(fileOrGenerator, err)
}

// read parses the text of the file called name.
func (o Options) read(name, text string) (*Topology, error) {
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
		d.Notef("merged %s, keeping the one that routing prefers", printable.Count(d.merged, "parallel link"))
	}
	if d.selfLoops > 0 {
		d.Notef("dropped %s", printable.Count(d.selfLoops, "self-loop"))
	}
	for _, step := range []func(){d.settleDelays, d.settleRoles, d.checkReach, d.checkPolicies, d.settleEvents} {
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
