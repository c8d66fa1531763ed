package yamlfile

import (
	"encoding/json"
	"errors"
	"io"
	"regexp"
	"sort"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"
)

// countValues bounds, to a factor of two, the nodes that the parser would build. It builds
// them all, at 200 bytes each, before the first can be looked at.
func countValues(text string) (values int) {
	for _, mark := range []string{",", ":", "[", "{", "?", "#", "- ", "-\t", "-\n", "-\u0085", "-\u2028", "-\u2029"} {
		values += strings.Count(text, mark)
	}
	return values
}

// parse returns the root of a text's only document.
func parse(text string) (root *yaml.Node, err error) {
	for decoder := yaml.NewDecoder(strings.NewReader(joinSurrogates(text))); ; {
		var document yaml.Node
		switch err := decoder.Decode(&document); {
		case errors.Is(err, io.EOF) && root == nil:
			return nil, errorAt(1, "", "the file is empty")
		case errors.Is(err, io.EOF):
			return root, nil
		case err != nil:
			return nil, syntaxError(text, err)
		case IsNull(document.Content[0]):
		case root != nil:
			return nil, errorAt(document.Line, "", "a second document starts here; a file holds one")
		default:
			root = document.Content[0]
		}
	}
}

// This also matches an escaped backslash, to step over it.
var surrogates = regexp.MustCompile(`\\(?:\\|u[dD][89abAB]\w\w\\u[dD][c-fC-F]\w\w)`)

// joinSurrogates spells out the escaped UTF-16 pairs of a JSON text, which YAML refuses.
func joinSurrogates(text string) string {
	if !strings.Contains(text, `\u`) || !json.Valid([]byte(text)) {
		return text
	}
	return surrogates.ReplaceAllStringFunc(text, func(escapes string) (joined string) {
		if escapes == `\\` || json.Unmarshal([]byte(`"`+escapes+`"`), &joined) != nil {
			return escapes
		}
		return joined
	})
}

var (
	position    = regexp.MustCompile(`^(?:yaml: )?(?:line (\d+): )?`)
	bareAddress = regexp.MustCompile(`[^"'\w](\w+://)\[`)
)

// syntaxError finds the line at fault. The parser often names the line before, or the start of
// the enclosing block, so this looks from there for the line with which the text fails in the same way.
func syntaxError(text string, err error) error {
	const searched = 256 << 10 // bytes; each step of the search costs a parse
	match := position.FindStringSubmatch(err.Error())
	line, _ := strconv.Atoi(match[1])
	line = max(line, 1)
	fix := "check the indentation, and that brackets and quotes are closed"
	if lines := strings.SplitAfter(text[:min(len(text), searched)], "\n"); line <= len(lines) {
		after := sort.Search(len(lines)-line+1, func(more int) bool {
			partErr := yaml.Unmarshal([]byte(strings.Join(lines[:line+more], "")), new(yaml.Node))
			return partErr != nil && partErr.Error() == err.Error()
		})
		if line+after <= len(lines) {
			line += after
		}
		switch culprit := lines[line-1]; {
		case strings.HasPrefix(strings.TrimLeft(culprit, " "), "\t"):
			fix = "indent with spaces, not tabs"
		case strings.HasPrefix(culprit, "```"):
			fix = "remove the Markdown fence"
		case bareAddress.MatchString(culprit):
			fix = "put the " + bareAddress.FindStringSubmatch(culprit)[1] + " address in quotes"
		}
	}
	return errorAt(line, "", "not YAML (%s); %s", err.Error()[len(match[0]):], fix)
}
