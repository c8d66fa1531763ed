package report

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/utilcache/utilcache/internal/base/printable"
)

// short fits a label into a figure. The page's tables have it in full.
func short(label string) string {
	const most = 20
	runes := []rune(printable.Line(label))
	if len(runes) > most {
		runes = append(runes[:most-1], '…')
	}
	return string(runes)
}

var needsQuotes = regexp.MustCompile(`^$|[^\w@%+=:,./-]`)

// shellWord quotes a word so that a shell reads it as it was.
func shellWord(word string) string {
	switch {
	case printable.Line(word) != word:
		var escaped strings.Builder
		for _, b := range []byte(word) {
			if b < ' ' || b > '~' || b == '\'' || b == '\\' {
				fmt.Fprintf(&escaped, `\x%02x`, b)
			} else {
				escaped.WriteByte(b)
			}
		}
		return "$'" + escaped.String() + "'"
	case needsQuotes.MatchString(word):
		return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
	}
	return word
}

// number drops the noise that arithmetic leaves in the last digits.
func number(f float64) string { return strconv.FormatFloat(f, 'g', 10, 64) }

func percent(f float64) string { return number(100*f) + "%" }

func share(f float64) string {
	if f > 0 && f < 0.01 {
		return fmt.Sprintf("%.2f%%", 100*f)
	}
	return fmt.Sprintf("%.1f%%", 100*f)
}

func grouped[T int | int64 | uint32 | uint64](n T) string { return humanize.Comma(int64(n)) }
