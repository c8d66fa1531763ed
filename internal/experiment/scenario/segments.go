package scenario

import (
	"cmp"
	"fmt"
	"slices"
)

// Segmented reports whether some object has several segments. If none has,
// objects and contents are the same.
func (s *Scenario) Segmented() bool { return s.firstSegment != nil }

// segmentsOf returns an object's contents, from first up to end.
func (s *Scenario) segmentsOf(object int) (first, end int) {
	if !s.Segmented() {
		return object, object + 1
	}
	return int(s.firstSegment[object]), int(s.firstSegment[object+1])
}

// objectOf returns the object that a content is part of, and which part from 0.
func (s *Scenario) objectOf(content int32) (object, segment int32) {
	if !s.Segmented() {
		return content, 0
	}
	at, starts := slices.BinarySearch(s.firstSegment, content)
	if !starts {
		at--
	}
	return int32(at), content - s.firstSegment[at]
}

// segmentCounts yields how many segments each object has, in order.
func (s *Scenario) segmentCounts(yield func(object int, count int64) bool) {
	sizes, size := s.Sizes(), s.Options.SegmentSize
	for _, src := range s.sources {
		for object := src.first; object < src.first+src.objects; object++ {
			count := int64(src.segments)
			if size > 0 {
				count = segmentsFor(sizes[object], size)
			}
			if !yield(object, count) {
				return
			}
		}
	}
}

func segmentsFor(bytes, size int64) int64 { return max(bytes-1, 0)/size + 1 }

// countSegments sets Contents.
func (s *Scenario) countSegments() error {
	advice := "use fewer contents or segments"
	if s.Options.SegmentSize > 0 {
		advice = "raise --segment-size"
	}
	var total float64 // which no size overflows
	for _, count := range s.segmentCounts {
		total += float64(count)
	}
	if total > maxContents {
		return fmt.Errorf("the %d contents have %.0f segments in all; the limit is %d segments, so %s", s.Objects, total, maxContents, advice)
	}
	s.Contents = int(total)
	return nil
}

// split makes a content of each segment, with its object's producer and cost.
// Those are drawn first, so that they do not depend on the segments.
func (s *Scenario) split() {
	if s.Contents > s.Objects {
		s.firstSegment = make([]int32, s.Objects+1)
		for object, count := range s.segmentCounts {
			s.firstSegment[object+1] = s.firstSegment[object] + int32(count)
		}
		s.ProducerOf, s.ContentCost = bySegment(s, s.ProducerOf), bySegment(s, s.ContentCost)
		s.unstorable = bySegment(s, s.unstorable)
	}
	if s.Weighed() {
		s.contentSizes = s.segmentSizes()
		s.largest = slices.Max(s.contentSizes)
	}
	s.Catalogue = s.Contents
	if s.trace == nil {
		return
	}
	// Of an object's versions, only the longest counts.
	length := func(object int32) int {
		first, end := s.segmentsOf(int(object))
		return end - first
	}
	longest := map[int32]int{}
	for _, v := range s.trace.Versions {
		before := max(longest[v.First], length(v.First))
		if s.Catalogue -= min(before, length(v.Content)); length(v.Content) > before {
			longest[v.First] = length(v.Content)
		}
	}
}

// segmentSizes cuts the objects' sizes into Options.SegmentSize and a remainder, or else evenly.
func (s *Scenario) segmentSizes() []int64 {
	if !s.Segmented() {
		return s.sizes
	}
	sizes := make([]int64, 0, s.Contents)
	for object, count := range s.segmentCounts {
		for left := s.sizes[object]; count > 0; count-- {
			size := min(cmp.Or(s.Options.SegmentSize, left/count), left)
			sizes, left = append(sizes, size), left-size
		}
	}
	return sizes
}

// meanSegments is over a source's objects.
func (s *Scenario) meanSegments(src source) float64 {
	first, _ := s.segmentsOf(src.first)
	_, end := s.segmentsOf(src.first + src.objects - 1)
	return float64(end-first) / float64(src.objects)
}

func bySegment[T any](s *Scenario, byObject []T) []T {
	if byObject == nil {
		return nil
	}
	values := make([]T, 0, s.Contents)
	for object, value := range byObject {
		for _, end := s.segmentsOf(object); len(values) < end; {
			values = append(values, value)
		}
	}
	return values
}

// Ended returns how many requests for objects a batch completes.
func (s *Scenario) Ended(batch []Request) int {
	ended := len(batch)
	for i := 0; s.Segmented() && i < len(batch); i++ {
		if batch[i].More {
			ended--
		}
	}
	return ended
}

// segmenter turns requests for objects into requests for their segments.
type segmenter struct {
	buffer, waiting []Request // for objects
	sent            int       // of the first that is waiting
}

func (g *segmenter) fill(s *Scenario, buf []Request) []Request {
	n := 0
	for ; n < len(buf) && len(g.waiting) > 0; n++ {
		r := g.waiting[0]
		first, end := s.segmentsOf(int(r.Content))
		if size := s.Options.SegmentSize; size > 0 {
			end = first + int(segmentsFor(int64(r.Bytes), size))
			r.Bytes = min(float64(size), r.Bytes-float64(int64(g.sent)*size))
		} else {
			r.Bytes /= float64(end - first)
		}
		r.Content = int32(first + g.sent)
		g.sent++
		if r.More = first+g.sent < end; !r.More {
			g.waiting, g.sent = g.waiting[1:], 0
		}
		buf[n] = r
	}
	return buf[:n]
}
