package policy

import "slices"

// fanout is the number of values under each one in an estimator's tree of maxima.
const fanout = 64

// estimator keeps one node's w̄ and w̄max as the agent does in the lab: each
// starts at its first sample, none is forgotten for its age, and w̄max falls when it should.
type estimator struct {
	alpha float64
	// means holds w̄ + 1, so that 0 is a content with no sample.
	means    table[float64]
	contents int
	// maxima[0] has the highest of each run of means, and so on up to one value.
	maxima [][]float64
}

// newEstimator follows w̄max only for a policy that tosses the coin.
func newEstimator(w *world, coin bool) *estimator {
	e := &estimator{alpha: w.Alpha, means: newTable[float64](w), contents: w.Contents}
	for n := w.Contents; coin && (n > 1 || e.maxima == nil); {
		n = (n + fanout - 1) / fanout
		e.maxima = append(e.maxima, make([]float64, n))
	}
	return e
}

func (e *estimator) mean(content int32) float64 { return e.means.get(content) - 1 }

func (e *estimator) highest() float64 { return e.maxima[len(e.maxima)-1][0] - 1 }

// sample folds in a ULC, and returns w̄ as it was before: that ULC, if it is the first.
func (e *estimator) sample(content int32, ulc float64) (before float64) {
	entry := e.means.at(content)
	old := *entry
	if old == 0 {
		*entry, before = ulc+1, ulc
	} else {
		*entry, before = old+e.alpha*(ulc+1-old), old-1
	}
	e.propagate(int(content), old, *entry)
	return before
}

// forget leaves no w̄.
func (e *estimator) forget() {
	e.means.clear()
	for _, level := range e.maxima {
		clear(level)
	}
}

// restart makes a ULC the content's w̄.
func (e *estimator) restart(content int32, ulc float64) {
	entry := e.means.at(content)
	old := *entry
	*entry = ulc + 1
	e.propagate(int(content), old, *entry)
}

// propagate mends the maxima above a value that has changed.
func (e *estimator) propagate(i int, old, value float64) {
	for level := 0; level < len(e.maxima) && value != old; level++ {
		i /= fanout
		top := &e.maxima[level][i]
		if value < *top {
			if old < *top {
				return
			}
			value = e.highestUnder(level, i)
		}
		old, *top = *top, value
	}
}

func (e *estimator) highestUnder(level, i int) (most float64) {
	if level > 0 {
		below := e.maxima[level-1]
		return slices.Max(below[i*fanout : min((i+1)*fanout, len(below))])
	}
	for content := i * fanout; content < min((i+1)*fanout, e.contents); content++ {
		most = max(most, e.means.get(int32(content)))
	}
	return most
}
