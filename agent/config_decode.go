package agent

import (
	"cmp"
	"fmt"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"
)

// decode fills c from YAML. The library's own decoder would round 1.5 to 1,
// read 010 as 8, and speak of Go types where users need keys.
func (c *Config) decode(root *yaml.Node) error {
	c.source.lines[""] = root.Line
	return c.source.decode("", root, reflect.ValueOf(c).Elem())
}

// zeroWords are the ways to write the defaults that a Config holds as zero, and that are no other value of the key.
var zeroWords = map[string][]string{
	"metrics":       {"off"},
	"datapath.seed": {"random"},
	"faces.vlan":    {"0", "none"},
	"routes.cost":   {"0"},
}

var listIndex = regexp.MustCompile(`\[\d+\]`)

func isNull(n *yaml.Node) bool { return n.ShortTag() == "!!null" }

func isRTT(n *yaml.Node) bool {
	return strings.EqualFold(strings.TrimSpace(cmp.Or(n.Alias, n).Value), rttWord)
}

func (s *source) decode(key string, n *yaml.Node, into reflect.Value) error {
	if n.Kind == yaml.AliasNode {
		n = n.Alias
	}
	switch kind := into.Kind(); {
	case kind == reflect.Struct && !isNull(n):
		return s.decodeMapping(key, n, into)
	case kind == reflect.Slice && !isNull(n):
		return s.decodeList(key, n, into)
	case kind == reflect.Struct || kind == reflect.Slice:
		return nil
	case n.Kind != yaml.ScalarNode:
		return s.errorf(key, "takes one value, not a list or a block; put it in quotes if it holds brackets")
	case isNull(n):
		return s.errorf(key, "has no value; give one, or remove the key")
	}
	text, defaults := strings.TrimSpace(n.Value), zeroWords[listIndex.ReplaceAllString(key, "")]
	if slices.Contains(defaults, text) {
		return nil
	}
	optional := into.Kind() == reflect.Pointer
	if optional {
		into.Set(reflect.New(into.Type().Elem()))
		into = into.Elem()
	}
	if want := setScalar(into, text); want != "" {
		return s.errorf(key, "%q is not %s", n.Value, want)
	}
	// In a Config, zero means the default, which is not what its writer asked for.
	if into.IsZero() && !optional && into.Kind() != reflect.String && !slices.Contains(defaults, "0") {
		return s.errorf(key, "cannot be 0; give a larger value, or remove the key for the default")
	}
	return nil
}

// setScalar parses text into v. If it cannot, it says what it wanted.
func setScalar(v reflect.Value, text string) (want string) {
	switch {
	case v.Type() == reflect.TypeFor[time.Duration]():
		d, err := time.ParseDuration(text)
		if err != nil {
			return "a time; write it with a unit, as in 90s or 10m"
		}
		v.SetInt(int64(d))
	case v.CanInt():
		i, err := strconv.ParseInt(text, 10, 32)
		if err != nil {
			return "a whole number below 2147483648; write digits alone, as in 4096"
		}
		v.SetInt(i)
	case v.CanUint():
		u, err := strconv.ParseUint(text, 10, v.Type().Bits())
		if err != nil {
			return fmt.Sprintf("a whole number from 0 to %d; write digits alone, as in 100", ^uint64(0)>>(64-v.Type().Bits()))
		}
		v.SetUint(u)
	case v.CanFloat():
		f, err := strconv.ParseFloat(text, 64)
		if err != nil {
			return "a number; write it as in 0.25"
		}
		v.SetFloat(f)
	default:
		v.SetString(text)
	}
	return ""
}

func (s *source) decodeList(key string, n *yaml.Node, into reflect.Value) error {
	if n.Kind != yaml.SequenceNode {
		return s.errorf(key, `takes a list; start each item with "- "`)
	}
	if len(n.Content) == 0 {
		return nil // the same as no key, so that it does not count as setting front
	}
	into.Set(reflect.MakeSlice(into.Type(), len(n.Content), len(n.Content)))
	for i, item := range n.Content {
		itemKey := fmt.Sprintf("%s[%d]", key, i)
		s.lines[itemKey] = item.Line
		if err := s.decode(itemKey, item, into.Index(i)); err != nil {
			return err
		}
	}
	return nil
}

func (s *source) decodeMapping(key string, n *yaml.Node, into reflect.Value) error {
	known := keysOf(into.Type())
	if n.Kind != yaml.MappingNode {
		return s.errorf(key, `expected "key: value" pairs, with keys among %s`, strings.Join(known, ", "))
	}
	for pair := range slices.Chunk(n.Content, 2) {
		name, line := pair[0].Value, pair[0].Line
		field := slices.Index(known, name)
		if field < 0 {
			return s.at(line, fmt.Errorf("unknown key %q; %s", name, useOneOf(known)))
		}
		child := strings.TrimPrefix(key+"."+name, ".")
		if first, repeated := s.lines[child]; repeated {
			return s.at(line, fmt.Errorf("%s: already set on line %d; keep one", child, first))
		}
		s.lines[child] = line
		if name == "cost" && isRTT(pair[1]) {
			if face, ok := reflect.TypeAssert[*Face](into.Addr()); ok {
				face.RTT = true
			} else {
				s.rtt = append(s.rtt, child)
			}
		} else if err := s.decode(child, pair[1], into.Field(field)); err != nil && name == "cost" && into.Type() != reflect.TypeFor[Route]() {
			return fmt.Errorf("%w, or %s", err, rttWord)
		} else if err != nil {
			return err
		}
	}
	return nil
}

// keysOf lists a struct's YAML keys by field index. Fields with no key come last.
func keysOf(t reflect.Type) (keys []string) {
	for field := range t.Fields() {
		if key, _, _ := strings.Cut(field.Tag.Get("yaml"), ","); field.IsExported() && key != "-" {
			keys = append(keys, key)
		}
	}
	return keys
}

func useOneOf(choices []string) string { return "use one of: " + strings.Join(choices, ", ") }
