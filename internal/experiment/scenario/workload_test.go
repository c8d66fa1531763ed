package scenario

import (
	"math"
	"testing"

	"github.com/utilcache/utilcache/ndn"
)

func TestWorkloadsFollowTheirDemand(t *testing.T) {
	o := Defaults()
	o.Warmup, o.Requests = 0, 100_000
	first := load(t, o).First
	only := first.Consumers[2]
	o.Workloads = []Workload{
		{Name: "video", Share: 1, Zipf: new(1.2), Contents: 5, Segments: 3, Consumers: []string{first.Topology.Nodes[only].ID}},
		{Name: "web", Share: 3, Contents: 20},
	}
	s := load(t, o).First
	demand, err := s.Demand(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	requests := drain(t, s.Stream(), 100)
	shares := make([]float64, s.Contents)
	for _, r := range requests {
		shares[r.Content] += 1 / float64(len(requests))
		if video := r.Content < 15; video != (r.Workload == 0) || video && int(r.Consumer) != only || r.More != (video && r.Content%3 < 2) {
			t.Fatalf("got %+v", r)
		}
	}
	for content, share := range shares {
		if math.Abs(share-demand.Content[content]) > 0.003 {
			t.Errorf("content %d has %.4f of the requests, and a demand of %.4f", content, share, demand.Content[content])
		}
	}
	if ended := s.Ended(requests); ended != 100_000 || demand.Audiences[0].Consumer[only] != 1 {
		t.Errorf("%d requests, from %v", ended, demand.Audiences)
	}
}

func TestSegmentsHaveNamesOfTheirOwn(t *testing.T) {
	o := Defaults()
	o.Contents, o.Segments = 2, 70_000
	s := load(t, o).First
	for _, segment := range []int32{0, 255, 256, 65_535, 65_536, 69_999} {
		want := s.Prefix(s.Producers[0]).Append(ndn.Generic, []byte("1")).AppendNumber(ndn.Segment, uint64(segment))
		name := s.AppendName(nil, 70_000+segment)
		if content, ok := s.ContentOf(name); !name.Equal(want) || !ok || content != 70_000+segment {
			t.Errorf("got %s for %s, and content %d back", name, want, content)
		}
	}
	for _, uri := range []string{"/p0/1", "/p0/0/seg=70000", "/p0/2/seg=0", "/p0/1/0"} {
		name, err := ndn.ParseName(uri)
		if _, ok := s.ContentOf(name); ok || err != nil {
			t.Errorf("%s is a content (%v)", uri, err)
		}
	}
}
