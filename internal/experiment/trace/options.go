package trace

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"unicode"
)

// Options say how to read a trace, in the words of the flags. What is empty is detected.
type Options struct{ Format, Columns, Separator string }

type format string

const (
	detectFormat  format = ""
	listFormat    format = "list"
	tableFormat   format = "csv"
	oracleFormat  format = "oracleGeneral"
	logFormat     format = "access-log"
	captureFormat format = "pcap"
)

// Formats returns the names that Options.Format takes.
func Formats() []string {
	return []string{string(listFormat), string(tableFormat), string(oracleFormat), string(logFormat), string(captureFormat)}
}

// formatAliases are what other tools call the formats, as title spells them.
var formatAliases = map[string]format{
	"": detectFormat, "auto": detectFormat,
	"txt": listFormat, "text": listFormat,
	"tsv":    tableFormat,
	"oracle": oracleFormat, "oraclegeneralbin": oracleFormat,
	"log": logFormat, "clf": logFormat, "common": logFormat, "combined": logFormat, "w3c": logFormat, "s3": logFormat,
	"pcapng": captureFormat,
}

var separatorNames = map[string]string{"tab": "\t", `\t`: "\t", "space": " ", "comma": ",", "semicolon": ";"}

// settings are Options, parsed.
type settings struct {
	format    format
	named     naming
	separator byte // 0 to detect it
}

// Validate checks the options without a file.
func (o Options) Validate() error {
	_, err := o.parse()
	return err
}

func (o Options) parse() (s settings, err error) {
	formats := Formats()
	if i := slices.IndexFunc(formats, func(name string) bool { return title(name) == title(o.Format) }); i >= 0 {
		s.format = format(formats[i])
	} else if alias, ok := formatAliases[title(o.Format)]; ok {
		s.format = alias
	} else {
		return s, fmt.Errorf("--trace-format takes %s, not %q", series(formats, "or"), o.Format)
	}
	if s.named, err = parseNaming(o.Columns); err != nil {
		return s, fmt.Errorf("--columns: %w", err)
	}
	switch text := cmp.Or(separatorNames[strings.ToLower(o.Separator)], o.Separator); {
	case text == "":
	case len(text) != 1 || strings.ContainsAny(text, "\"\n\r") || unicode.In(rune(text[0]), unicode.Letter, unicode.Digit):
		return s, fmt.Errorf("--separator takes one ASCII character other than a letter, a digit or a quote, or the word tab or space, not %q", o.Separator)
	default:
		s.separator = text[0]
	}
	if (s.named.given() || s.separator != 0) && s.format != detectFormat && s.format != tableFormat {
		return s, fmt.Errorf("--columns or --separator is for the format %s, not %s", tableFormat, s.format)
	}
	return s, nil
}

// series joins items as prose does: a, b or c.
func series(items []string, conjunction string) string {
	last := len(items) - 1
	if last < 1 {
		return strings.Join(items, "")
	}
	return strings.Join(items[:last], ", ") + " " + conjunction + " " + items[last]
}
