package scenario

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/utilcache/utilcache/internal/base/hostmem"
)

// maxBytes bounds a cache and an object, as a trace's sizes are bounded.
const maxBytes = humanize.TiByte

// ByteCount is a size as a flag gives it.
type ByteCount int64

// ParseBytes takes 8000, 20MB or 1.5GiB.
func ParseBytes(text string) (ByteCount, error) {
	n, err := hostmem.ParseSize(text)
	// Some write a thousand as 1.000.
	_, unitless := strconv.ParseFloat(text, 64)
	if err != nil || n < 1 || n > maxBytes || unitless == nil && strings.Contains(text, ".") {
		return 0, fmt.Errorf("%q is not a size from 1 byte to 1TiB, such as 8000, 20MB or 1.5GiB", text)
	}
	return ByteCount(n), nil
}

// String rounds nothing, so that it tells any two sizes apart.
func (n ByteCount) String() string {
	for _, name := range []string{"TiB", "TB", "GiB", "GB", "MiB", "MB", "KiB", "KB"} {
		if unit, _ := ParseBytes("1" + name); n >= unit && 10*n%unit == 0 {
			return humanize.Ftoa(float64(n)/float64(unit)) + name
		}
	}
	return fmt.Sprintf("%dB", int64(n))
}

// Sizes is a distribution of objects' sizes: uniform from Low to High, or lognormal. The zero value gives none.
type Sizes struct {
	Low, High, Median ByteCount
	Sigma             float64
}

// Given reports whether d is not the zero value.
func (d *Sizes) Given() bool { return *d != Sizes{} }

// Type names the flag's value in its help.
func (*Sizes) Type() string { return "SIZES" }

func (d *Sizes) String() string {
	switch {
	case !d.Given():
		return ""
	case d.Median > 0:
		return fmt.Sprintf("lognormal:%d,%v", d.Median, d.Sigma)
	case d.Low == d.High:
		return fmt.Sprintf("%d", d.Low)
	}
	return fmt.Sprintf("%d-%d", d.Low, d.High)
}

// Set takes 8000, 100-8000 or lognormal:MEDIAN,SIGMA.
func (d *Sizes) Set(text string) (err error) {
	*d = Sizes{}
	if rest, ok := strings.CutPrefix(strings.ToLower(text), "lognormal:"); ok {
		median, sigma, _ := strings.Cut(rest, ",")
		if d.Sigma, err = strconv.ParseFloat(strings.TrimSpace(sigma), 64); err != nil || !(d.Sigma >= 0 && d.Sigma <= 10) {
			return errors.New("expected lognormal:MEDIAN,SIGMA with a SIGMA from 0 to 10, such as lognormal:4KB,1.5")
		}
		d.Median, err = ParseBytes(strings.TrimSpace(median))
		return err
	}
	low, high, ranged := strings.Cut(text, "-")
	if !ranged {
		high = low
	}
	if d.Low, err = ParseBytes(strings.TrimSpace(low)); err == nil {
		d.High, err = ParseBytes(strings.TrimSpace(high))
	}
	if err != nil {
		return fmt.Errorf("expected one size, LOW-HIGH or lognormal:MEDIAN,SIGMA, but %w", err)
	} else if d.Low > d.High {
		return fmt.Errorf("the smaller size comes first, as in %d-%d", d.High, d.Low)
	}
	return nil
}

func (d *Sizes) draw(r *random) int64 {
	if d.Median == 0 {
		return int64(d.Low) + int64(r.below(int(d.High-d.Low)+1))
	}
	normal := math.Sqrt2 * math.Erfinv((float64(r.next()>>12)+0.5)/(1<<51)-1)
	return int64(min(max(math.Round(float64(d.Median)*math.Exp(d.Sigma*normal)), 1), maxBytes))
}

// Sizes returns the most bytes that each object is asked for, or nil if they are not known.
func (s *Scenario) Sizes() []int64 { return s.sizes }

// DrawsSizes reports whether the sizes are those of Options.Sizes, which a trace's own override.
func (s *Scenario) DrawsSizes() bool {
	return s.Options.Sizes.Given() && (s.trace == nil || s.trace.Sizes == nil)
}

// Weighed reports whether a content's size bears on what caches do.
func (s *Scenario) Weighed() bool { return s.CacheSize > 0 || s.Options.PerByte }

// Size returns a content's bytes, from 1. It is 1 for all unless they are Weighed.
func (s *Scenario) Size(content int32) int64 {
	if s.contentSizes == nil {
		return 1
	}
	return max(s.contentSizes[content], 1)
}

// settleSizes gives each object its size.
func (s *Scenario) settleSizes() error {
	o := s.Options
	switch {
	case s.DrawsSizes():
		r := newRandom(s.Seed, forSizes)
		s.sizes = make([]int64, s.Objects)
		for i := range s.sizes {
			s.sizes[i] = o.Sizes.draw(&r)
		}
		for i := 0; s.Traced() && i < len(s.trace.Versions); i++ {
			v := s.trace.Versions[i]
			s.sizes[v.Content] = s.sizes[v.First]
		}
	case !s.Traced():
	case s.trace.Sizes == nil && o.needsSizes() != "":
		return fmt.Errorf("%s: %s gives no sizes; name their column with --columns size=TITLE, or draw them with --sizes", o.needsSizes(), o.Trace)
	default:
		if s.sizes = s.trace.Sizes; o.Sizes.Given() {
			s.Topology.Notef("the trace's sizes override --sizes")
		}
	}
	return nil
}

// needsSizes names a flag that does, or is empty.
func (o *Options) needsSizes() string {
	switch {
	case len(o.CacheSizes) > 0:
		return "--cache-size"
	case o.PerByte:
		return "--optimize bytes"
	case o.SegmentSize > 0:
		return "--segment-size"
	}
	return ""
}
