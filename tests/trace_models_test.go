package tests

import (
	"fmt"
	"math"
	"strings"
	"testing"

	"github.com/utilcache/utilcache/internal/testenv"
)

// accessLog has a line for each "path status bytes".
func accessLog(answers ...string) (text string) {
	for _, answer := range answers {
		path, rest, _ := strings.Cut(answer, " ")
		text += fmt.Sprintf("192.0.2.9 - - [02/Feb/2025:08:00:00 +0000] \"GET %s HTTP/1.1\" %s\n", path, rest)
	}
	return text
}

const costlyLine = `{nodes: [{id: c, role: consumer}, {id: r, cache: 2}, {id: p, role: producer}],
links: [{a: c, b: r, delay: 1, cost: 1}, {a: r, b: p, delay: 1, cost: 2}]}`

func TestTracesAreModelledAlikeInSimAndLab(t *testing.T) {
	t.Parallel()
	const all, one = "--topology single --cache-ratio 100%", "--topology single:cache=1"
	ranges := accessLog("/v 206 10", "/v 200 3000", "/v 200 3000", "/v 206 1500")
	for name, c := range map[string]struct {
		trace, flags   string
		requests, hits int
		bytes, cost    float64
	}{
		"equal costs":         {"a\nb\na\nc\n", all, 4, 1, 0, 0.75},
		"own bytes":           {accessLog("/a 200 100", "/a 304 -", "/a 200 300"), all, 3, 2, 0.75, 1.0 / 3},
		"ranges":              {ranges, all, 4, 2, 4500.0 / 7510, 0.5},
		"ranges in segments":  {ranges, all + " --segment-size 1000", 4, 2, 4500.0 / 7510, 4.0 / 9},
		"errors take no slot": {accessLog("/a 200 10", "/b 503 10", "/b 503 10", "/a 200 10"), one, 4, 1, 0.25, 0.75},
		"expiry":              {"time,key,ttl\n0,a,0\n1,b,5\n7,b,5\n8,b,5\n99,a,0\n", all, 5, 2, 0, 0.6},
		"operations":          {"key,op\na,get\na,del\na,get\nb,put\na,get\n", all, 3, 1, 0, 2.0 / 3},
		"fractions":           {"key,cost\na,0.125\nb,7.5\na,0.125\n", all, 3, 1, 0, 7.625 / 3},
		"fractions and links": {"key,cost\na,0.5\na,0.5\n", "--every 1 --topology " + tempFile(t, "line.yaml", costlyLine), 2, 1, 0, 2.25},
	} {
		for _, command := range []string{"sim", "lab --window 1"} {
			t.Run(name+"/"+command, func(t *testing.T) {
				if command != "sim" {
					testenv.Root(t)
				}
				got := ask(t, command+" --policy lce-lru "+c.flags, "--trace", tempFile(t, "trace", c.trace))
				if got.Requests != c.requests || got.Hits != c.hits || math.Abs(got.ByteHitRatio-c.bytes) > 1e-9 || math.Abs(got.LinkCost-c.cost) > 1e-9 {
					t.Errorf("got %+v, want %+v", got, c)
				}
				if len(got.Series) > 0 && got.Series[0].LinkCost != 3.5 {
					t.Errorf("the first request cost %v", got.Series[0].LinkCost)
				}
			})
		}
	}
}

func TestPlanTakesFractionsAndHoldsNoError(t *testing.T) {
	t.Parallel()
	if got := ask(t, "plan --topology single:cache=1", "--trace", tempFile(t, "trace", "key,cost\na,0.25\nb,1.5\n")); got.LinkCost != 0.125 {
		t.Errorf("got %+v", got)
	}
	log := accessLog("/a 503 1", "/a 503 1", "/a 503 1", "/b 200 1")
	if got := ask(t, "plan --topology single:cache=3", "--trace", tempFile(t, "trace", log)); got.HitRatio != 0.25 {
		t.Errorf("got %+v", got)
	}
}

func TestCacheRatioCountsAnObjectOnce(t *testing.T) {
	t.Parallel()
	trace := tempFile(t, "trace", "key,op\n"+strings.Repeat("a,get\na,set\nb,get\n", 9))
	got := decode[[]struct{ Slots, Contents int }](t, utilcache(t, "sim", "--topology", "single", "--cache-ratio", "50%", "--json", "--trace", trace))[0]
	if got.Slots != 1 || got.Contents != 2 {
		t.Errorf("got %+v", got)
	}
}
