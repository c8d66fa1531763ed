package trace

import (
	"cmp"
	"fmt"
	"strings"
	"unicode"

	"github.com/dustin/go-humanize/english"

	"github.com/utilcache/utilcache/internal/base/textfile"
)

// Options say how to read a trace, in the words of the flags. What is empty is detected.
type Options struct{ Format, Columns, Separator string }

const listFormat, tableFormat, oracleFormat, logFormat, captureFormat = "list", "csv", "oracleGeneral", "access-log", "pcap"

// Formats are the names that Options.Format takes.
var Formats = []string{listFormat, tableFormat, oracleFormat, logFormat, captureFormat}

// formatNames has them, and what other tools call them, as textfile.Fold spells it. The empty format is detected.
var formatNames = map[string]string{
	"": "", "auto": "", "list": listFormat, "txt": listFormat, "text": listFormat, "csv": tableFormat, "tsv": tableFormat,
	"oraclegeneral": oracleFormat, "oracle": oracleFormat, "oraclegeneralbin": oracleFormat, "pcap": captureFormat, "pcapng": captureFormat,
	"accesslog": logFormat, "log": logFormat, "clf": logFormat, "common": logFormat, "combined": logFormat, "w3c": logFormat, "s3": logFormat,
}

var separatorNames = map[string]string{"tab": "\t", `\t`: "\t", "space": " ", "comma": ",", "semicolon": ";"}

// settings are Options, parsed.
type settings struct {
	format    string
	named     naming
	separator byte // 0 to detect it
}

// Validate checks the options without a file.
func (o Options) Validate() error {
	_, err := o.parse()
	return err
}

func (o Options) parse() (s settings, err error) {
	var known bool
	if s.format, known = formatNames[textfile.Fold(o.Format)]; !known {
		return s, fmt.Errorf("--trace-format takes %s, not %q", english.WordSeries(Formats, "or"), o.Format)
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
	if (s.named.given() || s.separator != 0) && s.format != "" && s.format != tableFormat {
		return s, fmt.Errorf("--columns or --separator is for the format %s, not %s", tableFormat, s.format)
	}
	return s, nil
}
