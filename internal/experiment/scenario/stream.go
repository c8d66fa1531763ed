package scenario

import (
	"cmp"
	"context"
	"io"
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/utilcache/utilcache/internal/experiment/trace"
)

// Request is one consumer asking for one content. Consumer and Producer are nodes.
type Request struct {
	Consumer, Content, Producer int32
	// Time is in seconds and never falls. It is 0 except from a TimedStream.
	Time float64
}

// Stream gives a scenario's requests in order: Warmup of them, then Requests.
// Every stream of a scenario gives the same ones.
type Stream struct {
	s                             *Scenario
	done                          int64
	contents, consumers, arrivals random
	timed                         bool
	now                           float64
	replay                        *trace.Reader
}

// Stream starts the requests from the first. The caller closes it.
func (s *Scenario) Stream() *Stream {
	return &Stream{
		s: s, contents: newRandom(s.Seed, forContents),
		consumers: newRandom(s.Seed, forConsumers), arrivals: newRandom(s.Seed, forArrivals),
	}
}

// TimedStream is Stream with times: the trace's, unless it has none or a rate
// is set, and otherwise those of Poisson arrivals.
func (s *Scenario) TimedStream() *Stream {
	stream := s.Stream()
	stream.timed = true
	return stream
}

// Measuring reports whether the warm-up is over, so that the next Read gives measured requests.
func (st *Stream) Measuring() bool { return st.done >= st.s.Warmup }

// Read fills the start of buf and returns that part, or io.EOF after the last
// request. No batch spans the end of the warm-up.
func (st *Stream) Read(buf []Request) ([]Request, error) {
	s := st.s
	left := s.Warmup - st.done
	if left <= 0 {
		left += s.Requests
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
	st.done += int64(len(batch))
	// In a loop of their own, the misses in this large table overlap.
	for i := range batch {
		batch[i].Producer = s.ProducerOf[batch[i].Content]
	}
	if st.timed && !st.traceTimes() {
		rate := cmp.Or(s.options.Rate, DefaultRate)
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
		r := &batch[i]
		if r.Content, r.Consumer, r.Time, err = st.replay.Next(); err != nil {
			return err
		}
		if r.Consumer < 0 {
			r.Consumer = st.drawConsumer()
		}
		if !st.traceTimes() {
			r.Time = 0
		}
	}
	return nil
}

func (st *Stream) traceTimes() bool {
	return st.timed && st.s.trace != nil && st.s.trace.Timed && st.s.options.Rate == 0
}

func (st *Stream) drawConsumer() int32 {
	return int32(st.s.Consumers[st.consumers.below(len(st.s.Consumers))])
}

// draw fills a batch from Zipf. Each shift turns the ranks round the catalogue by
// its golden section, which keeps a popular set far from all the recent ones.
func (st *Stream) draw(batch []Request) {
	s := st.s
	contents, period := int64(s.Contents), cmp.Or(s.options.Shift, math.MaxInt64)
	step := int64(math.Round(float64(contents) / math.Phi))
	for at := st.done; len(batch) > 0; {
		n := min(int64(len(batch)), period-at%period)
		offset := at / period % contents * step % contents
		for i := range batch[:n] {
			content := int64(s.zipf.Rank(st.contents.next())) + offset
			if content >= contents {
				content -= contents
			}
			batch[i] = Request{Consumer: st.drawConsumer(), Content: int32(content)}
		}
		batch, at = batch[n:], at+n
	}
}

// EachRequest calls visit with every batch of requests, the warm-up's included.
func (s *Scenario) EachRequest(ctx context.Context, visit func([]Request)) error {
	return s.each(ctx, true, visit)
}

// EachMeasured calls visit with every batch of measured requests.
func (s *Scenario) EachMeasured(ctx context.Context, visit func([]Request)) error {
	return s.each(ctx, false, visit)
}

func (s *Scenario) each(ctx context.Context, warmup bool, visit func([]Request)) error {
	stream := s.Stream()
	defer stream.Close()
	buf := make([]Request, 1024)
	for ctx.Err() == nil && stream.done < s.Warmup+s.Requests {
		measured := stream.Measuring()
		batch, err := stream.Read(buf)
		if err != nil {
			return err
		}
		if measured || warmup {
			visit(batch)
		}
	}
	return ctx.Err()
}

// Demand is the share of requests by content and by node. Each sums to 1.
type Demand struct{ Content, Consumer []float64 }

// Demand returns the probabilities of steady Zipf, or for a trace or a shifting
// popularity the frequencies among the measured requests.
func (s *Scenario) Demand(ctx context.Context) (Demand, error) {
	d := Demand{make([]float64, s.Contents), make([]float64, len(s.Topology.Nodes))}
	if s.trace == nil && s.options.Shift == 0 {
		for rank := range d.Content {
			d.Content[rank] = math.Pow(float64(rank+1), -s.Zipf)
		}
		for _, node := range s.Consumers {
			d.Consumer[node] = 1
		}
	} else if err := s.EachMeasured(ctx, func(batch []Request) {
		for _, r := range batch {
			d.Content[r.Content]++
			d.Consumer[r.Consumer]++
		}
	}); err != nil {
		return Demand{}, err
	}
	for _, shares := range [][]float64{d.Content, d.Consumer} {
		floats.Scale(1/floats.Sum(shares), shares)
	}
	return d, nil
}
