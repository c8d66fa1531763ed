package topology

import (
	"regexp"
	"slices"
	"strings"
)

// column is what a header says of a column. An ignored one has no key.
type column struct {
	key, unit string
	titled    bool // rather than known by its place
}

var (
	titleNoise = strings.NewReplacer(" ", "", "_", "", "-", "", "(", "", ")", "", "[", "", "]", "", "/", "")
	// Each group is named after its attribute.
	columnTitle = regexp.MustCompile(`^(?:(?P<source>source|src|from)(?:node)?(?:id)?|(?P<target>target|dst|dest|destination|to)(?:node)?(?:id)?|` +
		`(?:link)?(?:(?P<weight>weight|metric)|(?P<cost>cost)|(?P<dist>dist|distance|length)(?:km)?|(?P<delay>delay|latency)(ms|us|µs|ns|s)?))$`)
)

// columnsOf returns nil unless the cells are a header: one that names both ends,
// or a value after two columns of other names.
func columnsOf(cells []string) []column {
	columns := make([]column, len(cells))
	has := map[string]bool{}
	for i, cell := range cells {
		match := columnTitle.FindStringSubmatch(titleNoise.Replace(strings.ToLower(cell)))
		if match == nil {
			continue
		}
		key := columnTitle.SubexpNames()[1+slices.IndexFunc(match[1:], func(group string) bool { return group != "" })]
		columns[i], has[key] = column{key, match[len(match)-1], true}, true
	}
	switch {
	case has["source"] && has["target"]:
		return columns
	case len(has) > 0 && !has["source"] && !has["target"] && len(cells) > 2 && !columns[0].titled && !columns[1].titled:
		columns[0].key, columns[1].key = "source", "target"
		return columns
	}
	return nil
}

func (d *draft) checkColumns(line int, header []string, columns []column) error {
	var ignored []string
	titles := map[string]string{}
	for i, c := range columns {
		if c.key == "" {
			ignored = append(ignored, header[i])
		} else if first, twice := titles[c.key]; twice {
			return errorAt(line, "the columns %.40q and %.40q could each be the %s; rename one", first, header[i], c.key)
		}
		titles[c.key] = header[i]
	}
	if len(ignored) > 0 {
		d.Notef("ignored the columns %.200s", FirstFew(ignored))
	}
	return nil
}

// withUnit gives a bare number the unit in its column's title.
func (c column) withUnit(text string) string {
	if text == "" || strings.HasSuffix(strings.ToLower(text), "s") {
		return text
	}
	return text + c.unit
}
