package scenario

import (
	"cmp"
	"context"
	"io"
	"math"

	"github.com/utilcache/utilcache/internal/experiment/trace"
)

// Request is one consumer asking for one content. Consumer and Producer are nodes.
type Request struct {
	Consumer, Content, Producer int32
	// Workload indexes Options.Workloads, if there are any.
	Workload uint16
	// More means that the next Request is for the next segment of the same object.
	More bool
	// Time is in seconds and never falls. It is 0 except from a TimedStream.
	Time float64
	// Bytes is what this request got in the trace, or its drawn size. It is 0 with no sizes.
	Bytes float64
}

// Stream gives a scenario's requests in order: Warmup of them, then Requests,
// each as a Request for every segment of its object.
// Every stream of a scenario gives the same ones.
type Stream struct {
	s                                        *Scenario
	done                                     int64 // requests for objects
	contents, consumers, arrivals, workloads random
	popular                                  []popularity // by source
	segments                                 segmenter
	err                                      error // from setting up
	timed                                    bool
	now                                      float64
	replay                                   *trace.Reader
}

// Stream starts the requests from the first. The caller closes it.
func (s *Scenario) Stream() *Stream {
	st := &Stream{
		s: s, contents: newRandom(s.Seed, forContents), consumers: newRandom(s.Seed, forConsumers),
		arrivals: newRandom(s.Seed, forArrivals), workloads: newRandom(s.Seed, forWorkloads),
	}
	for i := 0; s.trace == nil && i < len(s.sources); i++ {
		ranks, err := s.sources[i].zipf()
		st.popular, st.err = append(st.popular, popularity{source: &s.sources[i], ranks: ranks}), cmp.Or(st.err, err)
	}
	return st
}

// TimedStream is Stream with times: the trace's, unless it has none or a rate
// is set, and otherwise those of Poisson arrivals.
func (s *Scenario) TimedStream() *Stream {
	stream := s.Stream()
	stream.timed = true
	return stream
}

// Measured returns the measured requests that have been read whole. It is negative until the warm-up is over.
func (st *Stream) Measured() int64 { return st.ended() - st.s.Warmup }

// ended returns the requests whose every segment has been read.
func (st *Stream) ended() int64 { return st.done - int64(len(st.segments.waiting)) }

// Read fills the start of buf and returns that part, or io.EOF after the last
// request. No batch spans the end of the warm-up, or an event.
func (st *Stream) Read(buf []Request) (batch []Request, err error) {
	s, g := st.s, &st.segments
	switch {
	case st.err != nil:
		return nil, st.err
	case !s.Segmented():
		batch, err = st.readObjects(buf)
	default:
		if g.buffer == nil {
			g.buffer = make([]Request, 1024)
		}
		if len(g.waiting) == 0 {
			g.waiting, err = st.readObjects(g.buffer)
		}
		batch = g.fill(s, buf)
	}
	// In a loop of their own, the misses in this large table overlap.
	for i := range batch {
		batch[i].Producer = s.ProducerOf[batch[i].Content]
	}
	return batch, err
}

// readObjects is Read with objects for contents, and no producers.
func (st *Stream) readObjects(buf []Request) ([]Request, error) {
	s := st.s
	left := s.Warmup - st.done
	if left <= 0 {
		left += s.NextEvent(st.done - s.Warmup)
	}
	if left == 0 {
		return nil, io.EOF
	}
	batch := buf[:min(int64(len(buf)), left)]
	if s.trace == nil {
		st.draw(batch)
	} else if err := st.readTrace(batch); err != nil {
		return nil, err
	}
	if s.DrawsSizes() {
		for i := range batch {
			batch[i].Bytes = float64(s.sizes[batch[i].Content])
		}
	}
	st.done += int64(len(batch))
	if st.timed && !st.traceTimes() {
		rate := cmp.Or(s.Options.Rate, DefaultRate)
		for i := range batch {
			st.now -= math.Log(float64(st.arrivals.next()>>11+1)/(1<<53)) / rate
			batch[i].Time = st.now
		}
	}
	return batch, nil
}

// Close releases the trace's file.
func (st *Stream) Close() error {
	if st.replay == nil {
		return nil
	}
	return st.replay.Close()
}

func (st *Stream) readTrace(batch []Request) (err error) {
	if st.replay == nil {
		if st.replay, err = st.s.trace.Open(st.s.Topology); err != nil {
			return err
		}
	}
	for i := range batch {
		next, err := st.replay.Next()
		if err != nil {
			return err
		}
		r := &batch[i]
		*r = Request{Consumer: next.Consumer, Content: next.Content, Time: next.Seconds, Bytes: float64(next.Bytes)}
		if r.Consumer < 0 {
			r.Consumer = int32(st.s.Consumers[st.consumers.below(len(st.s.Consumers))])
		}
		if !st.traceTimes() {
			r.Time = 0
		}
	}
	return nil
}

func (st *Stream) traceTimes() bool {
	return st.timed && st.s.trace != nil && st.s.trace.Timed && st.s.Options.Rate == 0
}

// Each calls visit with every batch of requests, from 0 or from Warmup.
func (s *Scenario) Each(ctx context.Context, from int64, visit func([]Request)) error {
	stream := s.Stream()
	defer stream.Close()
	buf := make([]Request, 1024)
	for ctx.Err() == nil && stream.ended() < s.Warmup+s.Requests {
		wanted := stream.ended() >= from
		batch, err := stream.Read(buf)
		if err != nil {
			return err
		}
		if wanted {
			visit(batch)
		}
	}
	return ctx.Err()
}
