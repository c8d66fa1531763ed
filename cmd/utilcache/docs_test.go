package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/utilcache/utilcache/agent"
	"github.com/utilcache/utilcache/internal/base/planfile"
	"github.com/utilcache/utilcache/internal/experiment/topology"
	"github.com/utilcache/utilcache/internal/testenv"
)

var (
	fencedBlock = regexp.MustCompile("(?ms)^```(\\w*)\n(.*?)^```")
	codeSpan    = regexp.MustCompile("`([^`\n]+)`")
	yamlHeredoc = regexp.MustCompile(`(?ms)\.yaml <<EOF\n(.*?)^EOF`)
	// A command ends at a redirection, a pipe, an ampersand or a comment.
	invocation  = regexp.MustCompile(`(?m)^(?:\$ )? *(?:sudo .*?)?(?:bin/)?utilcache ([^>|&#\n]*)`)
	makeTarget  = regexp.MustCompile(`(?m)^make((?: [a-z][\w./-]*)+)`)
	keyPath     = regexp.MustCompile(`^([a-z]+)(\[])?\.[a-z_]+`)
	goStringKey = regexp.MustCompile(`"(\w+)[",]`)
)

// A manual checks pages against the product.
type manual struct {
	t        *testing.T
	makefile string
	keys     []string        // of a node's configuration, as in faces[].cost
	quoted   map[string]bool // each word that is a string or a tag in the source
}

func newManual(t *testing.T) manual {
	t.Helper()
	root := testenv.ModuleRoot(t)
	m := manual{t, readText(t, filepath.Join(root, "Makefile")), keysOf(reflect.TypeFor[agent.Config](), ""), map[string]bool{}}
	for _, dir := range []string{"agent", "cmd", "internal", "loader", "pktgen"} {
		err := filepath.WalkDir(filepath.Join(root, dir), func(path string, _ fs.DirEntry, err error) error {
			if strings.HasSuffix(path, ".go") && !strings.HasSuffix(path, "_test.go") {
				for _, word := range goStringKey.FindAllStringSubmatch(readText(t, path), -1) {
					m.quoted[word[1]] = true
				}
			}
			return err
		})
		if err != nil {
			t.Fatal(err)
		}
	}
	return m
}

func readText(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func keysOf(config reflect.Type, prefix string) (keys []string) {
	for field := range config.Fields() {
		switch name, _, _ := strings.Cut(field.Tag.Get("yaml"), ","); {
		case name == "" || name == "-":
		case field.Type.Kind() == reflect.Struct:
			keys = append(keys, keysOf(field.Type, name+".")...)
		case field.Type.Kind() == reflect.Slice && field.Type.Elem().Kind() == reflect.Struct:
			keys = append(keys, keysOf(field.Type.Elem(), name+"[].")...)
		default:
			keys = append(keys, prefix+name)
		}
	}
	return keys
}

// allCommands returns a fresh tree, since parsing changes a command: its root, and then the rest.
func allCommands() []*cobra.Command {
	root := &cobra.Command{Use: "utilcache"}
	for _, command := range commands {
		root.AddCommand(command())
	}
	root.InitDefaultCompletionCmd()
	all := []*cobra.Command{root}
	for i := 0; i < len(all); i++ {
		all[i].InitDefaultHelpFlag()
		all = append(all, all[i].Commands()...)
	}
	return all
}

// faults returns what a page shows and the product lacks.
func (m manual) faults(page string) (faults []error) {
	note := func(where string, err error) {
		if err != nil {
			faults = append(faults, fmt.Errorf("%s: %w", where, err))
		}
	}
	for _, block := range fencedBlock.FindAllStringSubmatch(page, -1) {
		code := strings.ReplaceAll(block[2], "\\\n", "")
		if block[1] == "yaml" {
			note(code, m.readYAML(code))
		}
		for _, file := range yamlHeredoc.FindAllStringSubmatch(code, -1) {
			note(file[1], m.readYAML(file[1]))
		}
		for _, line := range invocation.FindAllStringSubmatch(code, -1) {
			note(line[0], parseCommand(strings.Fields(strings.ReplaceAll(line[1], "'", ""))))
		}
		note(code, m.findTargets(code))
	}
	prose, all := fencedBlock.ReplaceAllString(page, ""), allCommands()
	for _, span := range codeSpan.FindAllStringSubmatch(prose, -1) {
		note(span[0], errors.Join(findMention(all, span[1]), m.findTargets(span[1]), m.findKey(span[1])))
	}
	for _, name := range namesInColumns(prose, "Key", "JSON", "Field", "Metric", "Reason") {
		if !m.quoted[name[strings.LastIndex(name, ".")+1:]] {
			note(name, errors.New("the source has no such name"))
		}
	}
	return faults
}

// parseCommand takes a whole command line as the program does, but does not run it.
func parseCommand(words []string) error {
	cmd, rest, err := allCommands()[0].Find(words)
	if err != nil {
		return err
	}
	if cmd.HasSubCommands() {
		return fmt.Errorf("%s has no command %q", cmd.Name(), rest)
	}
	return cmd.ParseFlags(rest)
}

// findMention looks up the command and the flags that a sentence names. A flag alone may be any command's.
func findMention(all []*cobra.Command, span string) error {
	rest, ours := strings.CutPrefix(strings.TrimPrefix(strings.TrimPrefix(span, "sudo "), "bin/"), "utilcache ")
	words := strings.Fields(rest)
	cmd, args, err := all[0].Find(words)
	switch {
	case strings.HasPrefix(rest, "-") || strings.HasPrefix(rest, "COMMAND"):
	case cmd == all[0] && !ours:
		return nil // another program's
	case err != nil:
		return err
	case cmd.HasSubCommands() && len(args) > 0:
		return fmt.Errorf("%s has no command %q", cmd.Name(), args[0])
	default:
		all = []*cobra.Command{cmd}
	}
	for _, word := range words {
		name, isLong := strings.CutPrefix(word, "--")
		has := func(cmd *cobra.Command) bool {
			return isLong && cmd.Flags().Lookup(name) != nil || len(word) == 2 && cmd.Flags().ShorthandLookup(word[1:]) != nil
		}
		if word[0] == '-' && strings.Trim(word, "-") != "" && !slices.ContainsFunc(all, has) {
			return fmt.Errorf("no flag %s", word)
		}
	}
	return nil
}

func (m manual) findTargets(code string) error {
	for _, line := range makeTarget.FindAllStringSubmatch(code, -1) {
		for target := range strings.FieldsSeq(line[1]) {
			if !regexp.MustCompile(`(?m)^([\w-]+ )*` + regexp.QuoteMeta(target) + `( [\w-]+)*:`).MatchString(m.makefile) {
				return fmt.Errorf("the Makefile has no target %s", target)
			}
		}
	}
	return nil
}

// findKey looks up a span that starts with a section of the configuration.
func (m manual) findKey(span string) error {
	path := keyPath.FindStringSubmatch(span)
	inSection := func(key string) bool { return strings.HasPrefix(key, path[1]+path[2]+".") }
	if path != nil && slices.ContainsFunc(m.keys, inSection) && !slices.Contains(m.keys, path[0]) {
		return errors.New("the configuration has no such key")
	}
	return nil
}

// readYAML passes an example to the reader of its kind of file.
func (m manual) readYAML(text string) error {
	path := filepath.Join(m.t.TempDir(), "example.yaml")
	err := os.WriteFile(path, []byte(text), 0o600)
	switch {
	case err != nil:
	case strings.HasPrefix(text, "version:"):
		_, err = planfile.Read(path)
	case strings.HasPrefix(text, "nodes:"):
		_, err = topology.Options{}.Open(path, 1)
	case strings.Contains(text, "topology:"):
		cmd := newSim()
		err = errors.Join(cmd.ParseFlags([]string{"-f", path}), cmd.ValidateArgs(nil))
	default:
		_, err = agent.ReadConfig(path)
	}
	return err
}

// namesInColumns returns the code spans in the tables' columns that have one of some titles.
func namesInColumns(prose string, titles ...string) (names []string) {
	var head []string
	for line := range strings.Lines(prose) {
		switch cells := strings.Split(line, "|"); {
		case line[0] != '|':
			head = nil
		case head == nil:
			head = cells
		default:
			for i, cell := range cells[:min(len(cells), len(head))] {
				for _, span := range codeSpan.FindAllStringSubmatch(cell, -1) {
					if slices.Contains(titles, strings.TrimSpace(head[i])) {
						names = append(names, span[1])
					}
				}
			}
		}
	}
	return names
}

func TestTheDocsShowOnlyWhatExists(t *testing.T) {
	m, root := newManual(t), testenv.ModuleRoot(t)
	pages, err := filepath.Glob(filepath.Join(root, "docs", "*.md"))
	if err != nil || len(pages) == 0 {
		t.Fatal("found no pages:", err)
	}
	for _, name := range []string{"README.md", "CHANGELOG.md", "CONTRIBUTING.md"} {
		pages = append(pages, filepath.Join(root, name))
	}
	for _, page := range pages {
		for _, fault := range m.faults(readText(t, page)) {
			t.Errorf("%s: %v", filepath.Base(page), fault)
		}
	}
	for _, cmd := range allCommands() {
		for _, fault := range m.faults("```sh\n" + cmd.Example + "\n```") {
			t.Errorf("the help of %s: %v", cmd.CommandPath(), fault)
		}
	}
}

func TestTheDocsHaveEveryKeyAndCommand(t *testing.T) {
	docs := filepath.Join(testenv.ModuleRoot(t), "docs")
	shown, keys := namesInColumns(readText(t, filepath.Join(docs, "configuration.md")), "Key"), keysOf(reflect.TypeFor[agent.Config](), "")
	slices.Sort(shown)
	slices.Sort(keys)
	if !slices.Equal(shown, keys) {
		t.Errorf("configuration.md has the keys\n%v\nand a node has\n%v", shown, keys)
	}
	listed := namesInColumns(readText(t, filepath.Join(docs, "commands.md")), "Commands")
	for _, cmd := range allCommands()[0].Commands() {
		if slices.Contains(listed, cmd.Name()) == cmd.Hidden {
			t.Errorf("commands.md must list %s unless it is hidden", cmd.Name())
		}
	}
}

func TestAMistakeInTheDocsIsFound(t *testing.T) {
	m := newManual(t)
	for page, want := range map[string]string{
		"```sh\nsudo bin/utilcache runn -i eth0\n```":            "unknown command",
		"```sh\nutilcache sim --zipf 1 \\\n    --hold\n```":      "unknown flag: --hold",
		"```sh\nutilcache sim --runs many\n```":                  "invalid argument",
		"```console\n$ sudo utilcache cache drop /a\n```":        "has no command",
		"```sh\nmake build install\n```":                         "no target install",
		"```sh\ncat > a.yaml <<EOF\nface: []\nEOF\n```":          "unknown key",
		"```yaml\ncache: {slots: 1}\n```":                        "unknown key",
		"```yaml\nnodes: [{id: a, size: 1}]\n```":                "unknown key",
		"```yaml\nversion: 1\ncaches: []\n```":                   "unknown key",
		"```yaml\ntopology: tree\nzipfs: 1\n```":                 "unknown key",
		"Run `utilcache top`.":                                   "unknown command",
		"Run `route show`.":                                      "has no command",
		"Run `status --zipf 1`.":                                 "no flag --zipf",
		"Add `--no-such-flag`.":                                  "no flag",
		"Set `datapath.speed: 1`.":                               "no such key",
		"Set `faces[].allow`.":                                   "no such key",
		"| A | JSON |\n|---|---|\n| `a` | `hits`, `hit_count` |": "hit_count",
	} {
		if faults := m.faults(page); len(faults) != 1 || !strings.Contains(faults[0].Error(), want) {
			t.Errorf("%q: got %v, want one fault with %q", page, faults, want)
		}
	}
}
