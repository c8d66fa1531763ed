package scenario

import (
	"cmp"
	"context"
	"fmt"
	"math"

	"github.com/utilcache/utilcache/internal/experiment/trace"
)

// settleCounts turns a warm-up's time into requests, and takes from any trace the counts that the options leave open.
// It reads no further than the runs will, unless a cache ratio or that time needs the whole trace.
func (w *Variant) settleCounts(ctx context.Context, files *inputs) (err error) {
	o := &w.Options
	if o.WarmupTime > 0 {
		requests := math.Round(o.WarmupTime.Seconds() * cmp.Or(o.Rate, DefaultRate))
		if requests > MaxRequests {
			return fmt.Errorf("--warmup %v is %.3g requests; the limit is %d", o.WarmupTime, requests, int64(MaxRequests))
		}
		o.Warmup = int64(requests)
	}
	if o.Trace == "" {
		if o.Requests == Auto {
			o.Requests = DefaultRequests
		}
		return nil
	}
	o.Warmup = max(o.Warmup, 0)
	enough := int64(MaxRequests)
	if o.Requests != Auto && len(o.CacheRatios) == 0 && o.WarmupTime == 0 {
		enough = o.Warmup + o.Requests
	}
	t, err := files.traces.get(fmt.Sprintf("%q %d", o.Trace, enough), func() (*trace.Trace, error) { return o.Layout.Scan(ctx, o.Trace, enough) })
	if w.trace = t; err == nil && o.WarmupTime > 0 && t.Timed && o.Rate == 0 {
		o.Warmup, err = w.requestsWithin(ctx, o.WarmupTime.Seconds())
	}
	switch {
	case err != nil:
		return err
	case t.Requests == 0:
		return fmt.Errorf("%s: the trace has no requests", t.Path)
	case t.Requests <= o.Warmup:
		return fmt.Errorf("%s: --warmup %d leaves none of its %d requests to measure", t.Path, o.Warmup, t.Requests)
	case o.Requests == Auto:
		o.Requests = t.Requests - o.Warmup
	case t.Requests < o.Warmup+o.Requests:
		return fmt.Errorf("%s: the trace has %d requests, too few for --warmup %d and --requests %d", t.Path, t.Requests, o.Warmup, o.Requests)
	}
	o.Contents = t.Contents()
	return nil
}

// requestsWithin counts the trace's requests in its first seconds.
func (w *Variant) requestsWithin(ctx context.Context, seconds float64) (count int64, err error) {
	if err := w.trace.Place(w.base, make([]int32, w.trace.Contents())); err != nil {
		return 0, err
	}
	reader, err := w.trace.Open(w.base)
	if err != nil {
		return 0, err
	}
	defer reader.Close()
	for first := 0.0; count < w.trace.Requests; count++ {
		r, err := reader.Next()
		if count == 0 {
			first = r.Seconds
		}
		if err := cmp.Or(err, ctx.Err()); err != nil || r.Seconds-first >= seconds {
			return count, err
		}
	}
	return count, nil
}
