package shard

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/utilcache/utilcache/internal/experiment/result"
	"github.com/utilcache/utilcache/internal/experiment/scenario"
)

// Merge joins the parts in some files, given in any order. Its error names every
// file that is wrong, and every part that is missing.
func Merge(paths []string) (*result.Sweep, error) {
	var parts []*Part
	var faults []error
	for _, path := range paths {
		read, err := Read(path)
		parts, faults = append(parts, read...), append(faults, err)
	}
	if len(parts) == 0 {
		return nil, errors.Join(faults...)
	}
	whole, err := Join(parts)
	if err := errors.Join(append(faults, err)...); err != nil {
		return nil, err
	}
	return whole, nil
}

// Join is Merge for parts that have been read, of which there is at least one.
func Join(parts []*Part) (*result.Sweep, error) {
	var faults []error
	model := commonest(parts)
	byNumber := make([]*Part, model.Of)
	for _, p := range parts {
		switch err := p.belongsWith(model); {
		case err != nil:
			faults = append(faults, err)
		case byNumber[p.Part-1] != nil:
			faults = append(faults, fmt.Errorf("part %v is given twice: in %s and in %s", p.Shard, byNumber[p.Part-1].file, p.file))
		default:
			byNumber[p.Part-1] = p
		}
	}
	if err := errors.Join(errors.Join(faults...), missing(byNumber)); err != nil {
		return nil, err
	}
	return Gather(byNumber), nil
}

// Gather joins the parts of one sweep, in order. Where some are nil, the sweep has only the runs of the others.
func Gather(byNumber []*Part) *result.Sweep {
	first := slices.IndexFunc(byNumber, func(p *Part) bool { return p != nil })
	if first < 0 {
		return nil
	}
	whole := byNumber[first].Sweep
	var byTurn []result.Result
	for i, p := range byNumber {
		if p == nil {
			byTurn = append(byTurn, make([]result.Result, len(whole.Outline.Turns(scenario.Shard{Part: i + 1, Of: len(byNumber)})))...)
		} else {
			byTurn, whole.Detail = append(byTurn, p.Results...), whole.Detail && p.Detail
		}
	}
	whole.Results = whole.Outline.Arrange(byTurn)
	whole.Describe(whole.Outline)
	return &whole
}

// commonest returns a part of the sweep that most belong to, so that the stray one is blamed.
func commonest(parts []*Part) (model *Part) {
	counts, most := map[string]int{}, 0
	for _, p := range parts {
		sweep := fmt.Sprint(p.Settings.ID(), p.Of)
		if counts[sweep]++; counts[sweep] > most {
			model, most = p, counts[sweep]
		}
	}
	return model
}

func (p *Part) belongsWith(model *Part) error {
	switch difference := p.Settings.Against(model.Settings); {
	case difference != "":
		return fmt.Errorf("%s is of another sweep than %s: %s", p.file, model.file, difference)
	case p.Of != model.Of:
		return fmt.Errorf("%s is one of %d parts, but %s is one of %d", p.file, p.Of, model.file, model.Of)
	case p.Outline.Baseline != model.Outline.Baseline:
		return fmt.Errorf("%s is of another sweep than %s: --baseline is %q, not %q", p.file, model.file, p.Outline.Baseline, model.Outline.Baseline)
	case !sameGrid(p.Outline.Grid, model.Outline.Grid) || !reflect.DeepEqual(p.Outline.Topology.Links, model.Outline.Topology.Links) ||
		len(p.Outline.Topology.Nodes) != len(model.Outline.Topology.Nodes):
		return fmt.Errorf("%s and %s describe their sweep differently, so one has been changed", p.file, model.file)
	}
	return nil
}

// sameGrid passes over the values of the axes, which may be paths that differ from part to part.
func sameGrid(a, b scenario.Grid) bool {
	variants := a.Variants() == b.Variants()
	a.Axes, b.Axes = nil, nil
	return variants && reflect.DeepEqual(a, b)
}

func missing(byNumber []*Part) error {
	var numbers []int
	for i, p := range byNumber {
		if p == nil {
			numbers = append(numbers, i+1)
		}
	}
	switch len(numbers) {
	case 0:
		return nil
	case 1:
		return fmt.Errorf("part %d/%d is missing", numbers[0], len(byNumber))
	}
	return fmt.Errorf("parts %s of %d are missing", Ranges(numbers), len(byNumber))
}

// Ranges writes rising numbers as people and sbatch read them: 1-3,7.
func Ranges(numbers []int) string {
	var items []string
	for start, i := 0, 0; i < len(numbers); i++ {
		if i+1 < len(numbers) && numbers[i+1] == numbers[i]+1 {
			continue
		}
		item := strconv.Itoa(numbers[start])
		if i > start {
			item += "-" + strconv.Itoa(numbers[i])
		}
		items, start = append(items, item), i+1
	}
	return strings.Join(items, ",")
}
