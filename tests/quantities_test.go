package tests

import (
	"errors"
	"fmt"
	"os/exec"
	"strings"
	"syscall"
	"testing"
)

func TestCostsAreListedWhetherOrNotStored(t *testing.T) {
	t.Parallel()
	type row struct {
		Name     string  `json:"name"`
		MeanCost float64 `json:"mean_cost"`
		Stored   bool    `json:"stored"`
	}
	n, consumer, producer := router(t, overEther, "cache.policy: u-lrumap", "cache.max_data: 1000")
	consumer.fetch(producer, hostileName, 10, upCost)
	consumer.forward(producer, interest("/p/large"))
	large := data("/p/large", 1200)
	producer.send(lp(large, ulc(400)))
	consumer.expect(lp(large, ulc(500)))
	n.expectMaxCost(500)
	for prefix, want := range map[string][]row{
		"/":        {{"", 500, false}, {hostileURI, upCost, true}},
		"/p":       {{hostileURI, upCost, true}},
		"/p/large": {{"/p/large", 500, false}},
		"/q":       {},
	} {
		if got := decode[[]row](t, n.ask("costs", "list", prefix, "--json")); got == nil || fmt.Sprint(got) != fmt.Sprint(want) {
			t.Errorf("under %s: got %v, want %v", prefix, got, want)
		}
	}

	// With no agent, a new content gets no w̄. It costs w̄max, so the coin admits it.
	n.agent.stop(syscall.SIGKILL)
	consumer.forward(producer, interest("/p/late"))
	late := data("/p/late", 10)
	producer.send(lp(late, ulc(400)))
	consumer.expect(lp(late, ulc(500)))
	r := n.ask("cache", "list")
	if text := strings.Join(strings.Fields(r.stdout), " "); !strings.Contains(text, " 100.0 100 ") || !strings.Contains(text, " - 500 ") {
		t.Error(r)
	}
}

func TestTopListsNamesByHits(t *testing.T) {
	t.Parallel()
	n, consumer, producer := router(t, overEther)
	less, most := consumer.fetch(producer, hostileName, 10, upCost), consumer.fetch(producer, "/p/most", 10, upCost)
	top := start(t, nil, exec.Command(binary, "cache", "top", "--state-dir", n.stateDir, "--duration", "1h"))
	top.await(func() error {
		if !n.isTracing() {
			return errors.New("the node is not traced")
		}
		return nil
	})
	consumer.hit(hostileName, less)
	for range 3 {
		consumer.hit("/p/most", most)
	}
	consumer.fetch(producer, "/p/miss", 10, upCost)
	if r := top.stop(syscall.SIGINT); r.stdout != "HITS  NAME\n3     /p/most\n1     "+hostileURI+"\n" || n.isTracing() {
		t.Error(r)
	}
}

func TestShownConfigurationRunsAsTheSameNode(t *testing.T) {
	t.Parallel()
	n, consumer, producer := router(t, overEther, "cache.file: store", "estimator.max_age: 90s")
	if r := n.ask("route", "add", "/new", "up", "--cost", "7"); r.code != 0 {
		t.Fatal(r)
	}
	d := consumer.fetch(producer, "/new/a", 10, upCost)
	n.agent.stop(syscall.SIGKILL)
	shown := n.ask("config", "show")
	if !strings.Contains(shown.stdout, "file: /") || !strings.Contains(shown.stdout, "max_age: 1m30s") {
		t.Fatal(shown)
	}
	n.runConfig(n.ask("config", "show", "--json").stdout)
	if again := n.ask("config", "show"); again != shown {
		t.Errorf("got %v, want %v", again, shown)
	}
	consumer.fetch(producer, "/new/b", 10, upCost)
	consumer.hit("/new/a", d)
	n.ask("reload")
	n.expectMetric("reloads_total 1")
}

// A resize starts the count anew, and what it copies was not evicted.
func TestEvictionsFromTheLRUMapOutlastAReloadButNotItsStore(t *testing.T) {
	t.Parallel()
	n, consumer, producer := router(t, overEther, "cache.capacity: 256")
	const contents = 300
	for i := range contents {
		consumer.fetch(producer, fmt.Sprint("/p/", i), 10, upCost)
	}
	n.expectCount("up", "delivered", contents)
	n.agent.stop(syscall.SIGKILL)
	n.run()
	stored := len(decode[[]struct{}](t, n.ask("cache", "list", "--json")))
	n.expectMetric(fmt.Sprint("evictions_total ", contents-stored))
	n.agent.stop(syscall.SIGKILL)
	n.settings["cache.capacity"] = "4096"
	n.run()
	n.expectMetric(fmt.Sprint("store_entries ", stored))
	n.ask("cache", "erase", fmt.Sprint("/p/", contents-1))
	n.expectMetric("evictions_total 1")
}

func (n *node) expectMetric(line string) {
	n.t.Helper()
	eventually(n.t, func() error {
		metrics, err := n.scrape()
		if err == nil && !strings.Contains(metrics, "\nutilcache_"+line+"\n") {
			return fmt.Errorf("no metric %s among\n%s", line, metrics)
		}
		return err
	})
}
