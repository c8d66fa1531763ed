package report

import (
	"fmt"

	"github.com/dustin/go-humanize"

	"github.com/utilcache/utilcache/internal/base/chart"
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

func percent(f float64) string { return chart.Number(100*f) + "%" }

func share(f float64) string {
	if f > 0 && f < 0.01 {
		return fmt.Sprintf("%.2f%%", 100*f)
	}
	return fmt.Sprintf("%.1f%%", 100*f)
}

func grouped[T int | int64 | uint32 | uint64](n T) string { return humanize.Comma(int64(n)) }
