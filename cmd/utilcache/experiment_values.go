package main

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/utilcache/utilcache/internal/experiment/scenario"
)

// listFlag takes values parted by commas. Given again, it adds to them.
type listFlag[T any] struct {
	values *[]T
	parse  func(string) (T, error)
	given  bool
}

func listOf[T any](values *[]T, parse func(string) (T, error)) *listFlag[T] {
	return &listFlag[T]{values: values, parse: parse}
}

func (f *listFlag[T]) Type() string { return "list" }

func (f *listFlag[T]) forget() { f.given = false }

func (f *listFlag[T]) String() string {
	var items []string
	for _, value := range *f.values {
		items = append(items, fmt.Sprint(value))
	}
	return strings.Join(items, ",")
}

func (f *listFlag[T]) Set(text string) error {
	if !f.given {
		*f.values, f.given = nil, true
	}
	for item := range strings.SplitSeq(text, ",") {
		value, err := f.parse(strings.TrimSpace(item))
		if err != nil {
			return err
		}
		*f.values = append(*f.values, value)
	}
	return nil
}

func parseWord(text string) (string, error) { return parseName(strings.ToLower(text)) }

func parseName(text string) (string, error) {
	if text == "" {
		return "", errors.New("the list has an empty item")
	}
	return text, nil
}

func parseNumber(text string) (float64, error) {
	n, err := strconv.ParseFloat(text, 64)
	if err != nil {
		return 0, fmt.Errorf("%q is not a number", text)
	}
	return n, nil
}

// joinedFlag is a list that its reader takes as one text.
type joinedFlag struct{ text *string }

func (f joinedFlag) Type() string   { return "list" }
func (f joinedFlag) String() string { return *f.text }

func (f joinedFlag) Set(text string) error {
	*f.text = strings.TrimPrefix(*f.text+","+text, ",")
	return nil
}

// optimizeFlag is true for bytes.
type optimizeFlag struct{ perByte *bool }

func (optimizeFlag) Type() string { return "WHAT" }

func (f optimizeFlag) String() string {
	if *f.perByte {
		return "bytes"
	}
	return "requests"
}

func (f optimizeFlag) Set(text string) error {
	if *f.perByte = strings.EqualFold(text, "bytes"); !strings.EqualFold(text, f.String()) {
		return errors.New("expected requests or bytes")
	}
	return nil
}

// parseFraction is parseRatio for a part of a whole, where 5 is more likely a slip for 5% than five times it.
func parseFraction(text string) (float64, error) {
	n, err := parseRatio(text)
	if n > 1 && !strings.HasSuffix(text, "%") {
		return 0, fmt.Errorf("%s would be %.10g%%; write %[1]s%% or %.10[3]g, or %.10[2]g%% if that is meant", text, 100*n, n/100)
	}
	return n, err
}

// parseRatio takes 0.01 or 1%.
func parseRatio(text string) (float64, error) {
	if percent, ok := strings.CutSuffix(text, "%"); ok {
		n, err := parseNumber(percent)
		return n / 100, err
	}
	return parseNumber(text)
}

func parseCost(text string) (uint32, error) {
	cost, err := strconv.ParseUint(text, 10, 32)
	if err != nil {
		return 0, fmt.Errorf("a cost is a whole number from 0 to %d, not %q", scenario.MaxCost, text)
	}
	if len(text) > 1 && text[0] == '0' {
		return 0, fmt.Errorf("%q looks like part of a number; commas part the costs, so write 1000, not 1,000", text)
	}
	return uint32(cost), nil
}

// warmupFlag takes a count or a time.
type warmupFlag struct{ *scenario.Options }

func (warmupFlag) Type() string { return "N|TIME" }

func (f warmupFlag) String() string {
	if f.WarmupTime > 0 {
		return seconds(f.WarmupTime)
	}
	return countOf(&f.Warmup).String()
}

func (f warmupFlag) Set(text string) error {
	f.Warmup, f.WarmupTime = 0, 0
	if d, err := time.ParseDuration(text); err == nil && d >= 0 {
		f.WarmupTime = d
	} else if err := countOf(&f.Warmup).Set(text); err != nil {
		return fmt.Errorf("%w, or a time such as 90s", err)
	}
	return nil
}

func seconds(d time.Duration) string { return strconv.FormatFloat(d.Seconds(), 'f', -1, 64) + "s" }

// countFlag takes a whole number, also written as 3e6.
type countFlag[T int | int64] struct {
	value *T
	least float64
}

func countOf[T int | int64](value *T) countFlag[T] { return countFlag[T]{value, 0} }

// positiveOf is for an option in which 0 stands for a flag not given.
func positiveOf[T int | int64](value *T) countFlag[T] { return countFlag[T]{value, 1} }

func (f countFlag[T]) Type() string { return "N" }

// String gives 0 for scenario.Auto, so that the help shows no default for it.
func (f countFlag[T]) String() string { return fmt.Sprint(max(*f.value, 0)) }

func (f countFlag[T]) Set(text string) error {
	n, err := strconv.ParseFloat(text, 64)
	// Some write a thousand as 1.000.
	dotted := strings.Contains(text, ".") && !strings.ContainsAny(text, "eE")
	if err != nil || dotted || n < f.least || n != math.Trunc(n) || n > scenario.MaxRequests {
		return fmt.Errorf("expected a whole number from %v to %d, such as 3000000 or 3e6", f.least, int64(scenario.MaxRequests))
	}
	*f.value = T(n)
	return nil
}
