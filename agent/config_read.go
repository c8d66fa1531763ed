package agent

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"
	encoding "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const maxConfigSize = 16 << 20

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
	return s.at(s.lines[key], err)
}

func (s source) at(line int, err error) error {
	return fmt.Errorf("%s:%d: %w", s.file, max(1, line), err)
}

// ReadConfig reads and validates a YAML file. Its errors name the file, the
// line and the fix.
func ReadConfig(path string) (Config, error) {
	f, err := os.Open(path)
	if err != nil {
		return Config{}, err
	}
	defer f.Close()
	raw, err := io.ReadAll(io.LimitReader(f, maxConfigSize+1))
	if err != nil {
		return Config{}, err
	}
	if len(raw) > maxConfigSize {
		return Config{}, fmt.Errorf("%s: larger than %d MiB, so not a node's configuration", path, maxConfigSize>>20)
	}
	return parseConfig(path, raw)
}

func parseConfig(file string, raw []byte) (Config, error) {
	c := Config{source: source{file: file, lines: map[string]int{}}}
	text, err := c.source.text(raw)
	if err != nil {
		return Config{}, err
	}
	root, err := c.source.document(text)
	if err != nil {
		return Config{}, err
	}
	if err := c.decode(root); err != nil {
		return Config{}, err
	}
	if err := c.Validate(); err != nil {
		return Config{}, err
	}
	return c, nil
}

// text turns a file, however it was saved, into UTF-8 with plain line ends, and
// plain spaces for the no-break ones that come with a paste from a web page.
func (s source) text(raw []byte) (string, error) {
	var decoder transform.Transformer = transform.Nop
	// Without a BOM, YAML tells UTF-16 by the zero byte of its first character.
	if zero := bytes.IndexByte(raw, 0); zero == 0 {
		decoder = encoding.UTF16(encoding.BigEndian, encoding.IgnoreBOM).NewDecoder()
	} else if zero == 1 {
		decoder = encoding.UTF16(encoding.LittleEndian, encoding.IgnoreBOM).NewDecoder()
	}
	decoded, _, err := transform.Bytes(encoding.BOMOverride(decoder), raw)
	if err != nil {
		return "", s.at(1, fmt.Errorf("%w; save the file as UTF-8", err))
	}
	text := strings.NewReplacer("\r\n", "\n", "\r", "\n", "\u00a0", " ").Replace(string(decoded))
	bad := strings.IndexFunc(text, func(r rune) bool {
		return r == utf8.RuneError || unicode.IsControl(r) && r != '\n' && r != '\t'
	})
	if bad >= 0 {
		return "", s.at(1+strings.Count(text[:bad], "\n"), errors.New("this is not UTF-8 or UTF-16 text; save the file as UTF-8"))
	}
	return text, nil
}

// document returns the root of the file's only YAML document.
func (s source) document(text string) (*yaml.Node, error) {
	var root *yaml.Node
	for decoder := yaml.NewDecoder(strings.NewReader(text)); ; {
		var doc yaml.Node
		switch err := decoder.Decode(&doc); {
		case errors.Is(err, io.EOF) && root == nil:
			return nil, s.at(1, errors.New("the file is empty; a node needs at least faces: [{name: lan, interface: eth0}]"))
		case errors.Is(err, io.EOF):
			return root, nil
		case err != nil:
			return nil, s.syntaxError(text, err)
		case isNull(doc.Content[0]):
		case root != nil:
			return nil, s.at(doc.Line, errors.New("a second document starts here; give each node its own file"))
		default:
			root = doc.Content[0]
		}
	}
}

var (
	yamlPosition = regexp.MustCompile(`^yaml: (?:line (\d+): )?`)
	bareEther    = regexp.MustCompile(`[^"']ether://\[`)
)

// syntaxError finds the line at fault. The parser often names the line before,
// or the start of the enclosing block, so this looks from there for the first
// line with which the text fails in the same way.
func (s source) syntaxError(text string, err error) error {
	lines := strings.SplitAfter(text, "\n")
	line := 1
	if m := yamlPosition.FindStringSubmatch(err.Error()); m != nil && m[1] != "" {
		line, _ = strconv.Atoi(m[1])
	}
	line = min(line, len(lines))
	const horizon = 200 // lines; each costs a parse
	for n := line; n <= min(line+horizon, len(lines)); n++ {
		partErr := yaml.Unmarshal([]byte(strings.Join(lines[:n], "")), new(yaml.Node))
		if partErr != nil && partErr.Error() == err.Error() {
			line = n
			break
		}
	}
	fix := "check the indentation, and that brackets and quotes are closed"
	switch culprit := lines[line-1]; {
	case strings.HasPrefix(strings.TrimLeft(culprit, " "), "\t"):
		fix = "indent with spaces, not tabs"
	case strings.HasPrefix(culprit, "```"):
		fix = "remove the Markdown fence"
	case bareEther.MatchString(culprit):
		fix = "put the ether:// address in quotes"
	}
	return s.at(line, fmt.Errorf("not YAML (%s); %s", yamlPosition.ReplaceAllString(err.Error(), ""), fix))
}
