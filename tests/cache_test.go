package tests

import (
	"strings"
	"testing"
)

// hostileName would clear a terminal and forge a line.
const hostileName, hostileURI = "/p/\x1b[2J\n\"", "/p/%1B%5B2J%0A%22"

func TestCacheListsAndErases(t *testing.T) {
	t.Parallel()
	type row struct {
		Name     string   `json:"name"`
		Size     int      `json:"size"`
		MeanCost float64  `json:"mean_cost"`
		Rank     *float64 `json:"rank"`
		FreshMS  int      `json:"fresh_ms"`
	}
	for _, policy := range []string{"lce-lfu", "lce-lrumap"} {
		t.Run(policy, func(t *testing.T) {
			n, consumer, producer := router(t, withMTU(9000, overEther), "cache.policy: "+policy, "cache.max_data: 8800", "cache.capacity: 512")
			large, kept := consumer.fetch(producer, "/p/a/large", 5000, upCost), consumer.fetch(producer, "/p/ab", 10, upCost)
			consumer.fetch(producer, hostileName, 10, upCost)
			consumer.forward(producer, interest("/p/a/fresh"))
			fresh := data("/p/a/fresh", 10, tlv(tFreshness, u32(600_000)))
			producer.send(lp(fresh, ulc(400)))
			consumer.expect(lp(fresh, ulc(500)))
			consumer.hit("/p/a/large", large)
			n.expectCount("down", "hit", 1)

			rows := decode[[]row](t, n.ask("cache", "list", "/p/a", "--json", "--sort", "cost"))
			if len(rows) != 2 || rows[0].Name != "/p/a/fresh" || rows[0].MeanCost != 500 || rows[0].FreshMS < 500_000 || rows[0].FreshMS > 600_020 ||
				rows[1].Size != len(large) || rows[1].FreshMS != 0 || (rows[1].Rank != nil && *rows[1].Rank == 2) != (policy == "lce-lfu") {
				t.Errorf("listed %+v", rows)
			}
			if r := n.ask("cache", "list"); !strings.Contains(r.stdout, hostileURI+"\n") || strings.Count(r.stdout, "\n") != 5 {
				t.Error(r)
			}
			if r := n.ask("cache", "erase", ""); r.code != 2 {
				t.Error(r)
			}
			if r := n.ask("cache", "erase", "/p/a"); r.stdout != "Erased 2 under /p/a\n" {
				t.Error(r)
			}
			consumer.hit("/p/ab", kept)
			consumer.hit("/p/a/large", consumer.fetch(producer, "/p/a/large", 6000, upCost))
		})
	}
}
