package scenario

import (
	"context"
	"fmt"

	"github.com/utilcache/utilcache/internal/experiment/trace"
)

// scanTrace reads o.Trace and settles o's counts. It reads no further than the
// runs will, unless a cache ratio needs the whole catalogue.
func scanTrace(ctx context.Context, o *Options) (*trace.Trace, error) {
	o.Warmup = max(o.Warmup, 0)
	enough := int64(MaxRequests)
	if o.Requests != Auto && len(o.CacheRatios) == 0 {
		enough = o.Warmup + o.Requests
	}
	t, err := o.Layout.Scan(ctx, o.Trace, enough)
	switch {
	case err != nil:
		return nil, err
	case t.Requests == 0:
		return nil, fmt.Errorf("%s: the trace has no requests", t.Path)
	case t.Requests <= o.Warmup:
		return nil, fmt.Errorf("%s: --warmup %d leaves none of its %d requests to measure", t.Path, o.Warmup, t.Requests)
	case o.Requests == Auto:
		o.Requests = t.Requests - o.Warmup
	case t.Requests < o.Warmup+o.Requests:
		return nil, fmt.Errorf("%s: the trace has %d requests, too few for --warmup %d and --requests %d", t.Path, t.Requests, o.Warmup, o.Requests)
	}
	o.Contents = t.Contents()
	return t, nil
}
