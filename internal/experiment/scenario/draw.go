package scenario

import (
	"cmp"
	"math"

	"github.com/utilcache/utilcache/pktgen"
)

// popularity draws one source's objects, up to its next shift.
type popularity struct {
	*source
	ranks  *pktgen.Zipf
	offset int
}

// turn sets the offset for a request, and returns for how many it holds. Each shift
// turns the ranks round the catalogue by its golden section, which keeps a popular
// set far from all the recent ones.
func (p *popularity) turn(request int64) (lasts int64) {
	objects, period := int64(p.objects), cmp.Or(p.shift, math.MaxInt64)
	step := int64(math.Round(float64(objects) / math.Phi))
	p.offset = int(request / period % objects * step % objects)
	return period - request%period
}

// fill draws requests that are all for one source.
func (st *Stream) fill(batch []Request, workload int) {
	// Copies stay in registers, which the stores to batch would otherwise have to reload.
	p, contents, users := st.popular[workload], st.contents, st.consumers
	first, objects, consumers := p.first, p.objects, p.consumers
	for i := range batch {
		object := p.ranks.Rank(contents.next()) + p.offset
		if object >= objects {
			object -= objects
		}
		batch[i] = Request{Consumer: int32(consumers[users.below(len(consumers))]), Content: int32(first + object), Workload: uint16(workload)}
	}
	st.contents, st.consumers = contents, users
}

// draw fills a batch from the sources' Zipf distributions.
func (st *Stream) draw(batch []Request) {
	for at := st.done; len(batch) > 0; {
		n := int64(len(batch))
		for i := range st.popular {
			n = min(n, st.popular[i].turn(at))
		}
		if len(st.popular) == 1 {
			st.fill(batch[:n], 0)
		} else {
			for i := range n {
				st.fill(batch[i:i+1], st.drawWorkload())
			}
		}
		batch, at = batch[n:], at+n
	}
}

func (st *Stream) drawWorkload() int {
	left, last := float64(st.workloads.next()>>11)/(1<<53), len(st.popular)-1
	for i := range last {
		if left -= st.popular[i].share; left < 0 {
			return i
		}
	}
	return last
}
