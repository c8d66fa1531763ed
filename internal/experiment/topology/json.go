package topology

import (
	"encoding/json"
	"errors"
	"io"
	"regexp"
	"strconv"
	"strings"
)

var (
	// Each pattern also matches what it must step over.
	jsonSurrogates = regexp.MustCompile(`\\\\|(?i:\\ud[89a-f][0-9a-f]{2})+`)
	jsonNonFinite  = regexp.MustCompile(`"(?:[^"\\]|\\.)*"?|NaN|-?Infinity`)
)

// joinSurrogates spells out the escaped UTF-16 pairs of a JSON text, which YAML refuses.
func joinSurrogates(text string) string {
	if !strings.Contains(text, `\u`) || !json.Valid([]byte(text)) {
		return text
	}
	return jsonSurrogates.ReplaceAllStringFunc(text, func(escapes string) string {
		var joined string
		if escapes == `\\` || json.Unmarshal([]byte(`"`+escapes+`"`), &joined) != nil {
			return escapes
		}
		return joined
	})
}

// jsonReader walks a JSON text one value at a time, and knows its line.
type jsonReader struct {
	decoder       *json.Decoder
	text          string
	counted, line int // the offset that the line is of
}

func newJSONReader(text string) *jsonReader {
	// Python writes these bare, which JSON forbids.
	if strings.Contains(text, "NaN") || strings.Contains(text, "Infinity") {
		text = jsonNonFinite.ReplaceAllStringFunc(text, func(word string) string {
			if word[0] == '"' {
				return word
			}
			return strconv.Quote(word)
		})
	}
	r := &jsonReader{decoder: json.NewDecoder(strings.NewReader(text)), text: text, line: 1}
	r.decoder.UseNumber()
	return r
}

// check finds errors of syntax beforehand, since the decoder's offsets for them
// leave out what it has read as tokens.
func (r *jsonReader) check() error {
	data := []byte(r.text)
	if json.Valid(data) {
		return nil
	}
	err := json.Unmarshal(data, new(struct{}))
	syntax, ok := errors.AsType[*json.SyntaxError](err)
	if !ok {
		return err
	}
	line := 1 + strings.Count(r.text[:max(syntax.Offset-1, 0)], "\n")
	if cut := json.NewDecoder(strings.NewReader(r.text)).Decode(new(struct{})); errors.Is(cut, io.ErrUnexpectedEOF) {
		return errorAt(line, "the file ends before its JSON does; is it cut short?")
	}
	return errorAt(line, "not valid JSON: %w", err)
}

// nextLine returns the line on which the next value starts.
func (r *jsonReader) nextLine() int {
	next := len(r.text) - len(strings.TrimLeft(r.text[r.decoder.InputOffset():], " \t\r\n,:"))
	r.line += strings.Count(r.text[r.counted:next], "\n")
	r.counted = next
	return r.line
}

// within calls visit for each item of the list or object that comes next.
func (r *jsonReader) within(opening json.Delim, must string, visit func() error) error {
	line := r.nextLine()
	if token, err := r.decoder.Token(); err != nil || token != opening {
		return errorAt(line, "%s", must)
	}
	for r.decoder.More() {
		if err := visit(); err != nil {
			return err
		}
	}
	_, err := r.decoder.Token()
	return err
}

// object calls visit with each key in lower case; visit must read the value.
func (r *jsonReader) object(what string, visit func(key string) error) error {
	return r.within('{', what+" must be an object, in { }", func() error {
		token, err := r.decoder.Token()
		if err != nil {
			return err
		}
		key, _ := token.(string)
		return visit(strings.ToLower(strings.TrimSpace(key)))
	})
}

// unread takes any JSON value and keeps nothing.
type unread struct{}

func (*unread) UnmarshalJSON([]byte) error { return nil }

func (r *jsonReader) skip() error { return r.decoder.Decode(new(unread)) }

// jsonText gives a decoded value as other formats would write it. A list is a
// tuple of Python's, as are the nodes of NetworkX's grids.
func jsonText(value any) string {
	switch v := value.(type) {
	case nil:
		return ""
	case string:
		return strings.TrimSpace(v)
	case json.Number:
		return strings.TrimSuffix(string(v), ".0") // to Python, 1.0 and 1 are one node
	}
	text, _ := json.Marshal(value) // it came from JSON
	return string(text)
}
