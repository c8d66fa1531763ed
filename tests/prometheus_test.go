//go:build slow

package tests

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/utilcache/utilcache/internal/testenv"
)

func TestPrometheusScrapesWhatTheDashboardShows(t *testing.T) {
	t.Parallel()
	prometheus, promtool := testenv.Tool(t, "prometheus"), testenv.Tool(t, "promtool")
	n, consumer, producer := router(t, overEther, "front.local_cost: 1") // which makes it a front cache too
	consumer.hit(hostileName, consumer.fetch(producer, hostileName, 100, upCost))
	metrics, err := n.scrape()
	must(t, err)
	check := exec.Command(promtool, "check", "metrics")
	check.Stdin = strings.NewReader(metrics)
	if r := start(t, nil, check).wait(); r.code != 0 {
		t.Error(r)
	}

	const address = "127.0.0.1:9090" // in the node's namespace
	dir := t.TempDir()
	config := "scrape_configs: [{job_name: node, scrape_interval: 200ms, static_configs: [{targets: ['" + metricsAddr + "']}]}]\n"
	must(t, os.WriteFile(filepath.Join(dir, "config.yml"), []byte(config), 0o644))
	server := start(t, n.ns, exec.Command(prometheus, "--config.file", dir+"/config.yml", "--storage.tsdb.path", dir+"/data", "--web.listen-address", address))
	expect := func(query string, wants ...string) {
		t.Helper()
		query = strings.NewReplacer("$instance", ".+", "$__rate_interval", "5m").Replace(query)
		server.await(func() error {
			r := start(t, n.ns, exec.Command(promtool, "query", "instant", "http://"+address, query)).wait()
			for _, want := range append(wants, " => ") {
				if !strings.Contains(r.stdout, want) {
					return fmt.Errorf("%s gives no %q: %v", query, want, r)
				}
			}
			return nil
		})
	}
	expect(`utilcache_cache_hits_total{face="down"}`, " => 1 @")

	var dashboard struct {
		Templating struct{ List []struct{ Query string } }
		Panels     []struct {
			Targets []struct{ Expr, LegendFormat string }
		}
	}
	text, err := os.ReadFile("../examples/grafana-dashboard.json")
	must(t, err)
	must(t, json.Unmarshal(text, &dashboard))
	variable := regexp.MustCompile(`label_values\((\w+), (\w+)\)`).FindStringSubmatch(dashboard.Templating.List[1].Query)
	expect(variable[1], variable[2]+`="`)
	// A wrong metric or selector gives no series, and a wrong label to group by is missing from it.
	labelLists, word := regexp.MustCompile(`by \([^)]*\)|\{\{\w+\}\}`), regexp.MustCompile(`\w{3,}`)
	for _, panel := range dashboard.Panels {
		for _, target := range panel.Targets {
			var labels []string
			for _, label := range word.FindAllString(strings.Join(labelLists.FindAllString(target.Expr+target.LegendFormat, -1), " "), -1) {
				labels = append(labels, label+`="`)
			}
			expect(target.Expr, labels...)
		}
	}
}
