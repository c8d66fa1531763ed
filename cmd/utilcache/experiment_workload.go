package main

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/utilcache/utilcache/internal/experiment/scenario"
)

const workloadKeys = "name, share, zipf, q, contents, segments, shift and consumers"

// workloadFlag adds a workload each time that it is given.
type workloadFlag struct {
	workloads *[]scenario.Workload
	given     []string
}

func (*workloadFlag) Type() string { return "list" }

func (f *workloadFlag) String() string { return strings.Join(f.given, " ") }

func (f *workloadFlag) Set(text string) error {
	w := scenario.Workload{Name: fmt.Sprintf("workload%d", len(*f.workloads)+1)}
	var given []string
	for item := range strings.SplitSeq(text, ",") {
		key, value, _ := strings.Cut(item, "=")
		key, value = strings.ToLower(strings.TrimSpace(key)), strings.TrimSpace(value)
		switch {
		case value == "":
			return fmt.Errorf("%q is not KEY=VALUE; commas part the keys, and + the consumers", item)
		case slices.Contains(given, key):
			return fmt.Errorf("%s is given twice; repeat --workload for each workload", key)
		}
		if err := setWorkload(&w, key, value); err != nil {
			return fmt.Errorf("%s: %w", key, err)
		}
		given = append(given, key)
	}
	*f.workloads, f.given = append(*f.workloads, w), append(f.given, text)
	return nil
}

func setWorkload(w *scenario.Workload, key, value string) (err error) {
	switch key {
	case "name":
		w.Name = value
	case "share":
		if w.Share, err = parseRatio(value); err == nil && w.Share == 0 {
			return errors.New("expected a number above 0")
		}
	case "zipf":
		w.Zipf = new(float64)
		*w.Zipf, err = parseNumber(value)
	case "q":
		w.Q = new(float64)
		*w.Q, err = parseNumber(value)
	case "contents":
		return positiveOf(&w.Contents).Set(value)
	case "segments":
		return positiveOf(&w.Segments).Set(value)
	case "shift":
		return positiveOf(&w.Shift).Set(value)
	case "consumers":
		for id := range strings.SplitSeq(value, "+") {
			w.Consumers = append(w.Consumers, strings.TrimSpace(id))
		}
	default:
		return errors.New("no such key; there are " + workloadKeys)
	}
	return err
}
