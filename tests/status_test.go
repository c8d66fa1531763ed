package tests

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"regexp"
	"strings"
	"testing"
)

// status is what the tests read of `status --json`. It is declared again here
// because scripts rely on these keys: renaming one must break a test.
type status struct {
	MaxCost    float64 `json:"max_cost"`
	Interfaces []struct {
		XDP string `json:"xdp"`
		TC  string `json:"tc"`
	} `json:"interfaces"`
	Faces []struct {
		Name string `json:"name"`
		Up   bool   `json:"up"`
		traffic
	} `json:"faces"`
	NoFace traffic `json:"no_face"`
	Total  traffic `json:"total"`
}

type packetCount struct {
	Hook   string `json:"hook"`
	Reason string `json:"reason"`
	Count  uint64 `json:"count"`
}

type traffic struct {
	Packets   []packetCount `json:"packets"`
	Hits      uint64        `json:"hits"`
	Misses    uint64        `json:"misses"`
	CostPaid  uint64        `json:"link_cost_paid"`
	CostSaved uint64        `json:"link_cost_saved"`
	Admitted  uint64        `json:"admitted"`
}

// Stand-ins for the name of a face or a hook.
const anyFace, noFace, anyHook = "*", "none", "*"

func (n *node) status() status {
	n.t.Helper()
	return decode[status](n.t, n.ask("status", "--json"))
}

func (s status) face(name string) traffic {
	for _, f := range s.Faces {
		if f.Name == name {
			return f.traffic
		}
	}
	return map[string]traffic{anyFace: s.Total, noFace: s.NoFace}[name]
}

func (s status) count(face, hook, reason string) (sum uint64) {
	for _, p := range s.face(face).Packets {
		if p.Reason == reason && (hook == anyHook || p.Hook == hook) {
			sum += p.Count
		}
	}
	return sum
}

// expectCount waits until face has counted exactly want packets for reason.
func (n *node) expectCount(face, reason string, want uint64) {
	n.t.Helper()
	eventually(n.t, func() error {
		if got := n.status().count(face, anyHook, reason); got != want {
			return fmt.Errorf("face %s counts %d packets as %s, want %d", face, got, reason, want)
		}
		return nil
	})
}

// scrape returns the node's metrics in Prometheus's text format.
func (n *node) scrape() (string, error) {
	dial := func(ctx context.Context, network, address string) (conn net.Conn, err error) {
		err = n.ns.Do(func() (err error) { conn, err = new(net.Dialer).DialContext(ctx, network, address); return err })
		return conn, err
	}
	client := http.Client{Transport: &http.Transport{DialContext: dial, DisableKeepAlives: true}, Timeout: patience}
	response, err := client.Get("http://" + metricsAddr + "/metrics")
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if response.StatusCode != http.StatusOK {
		return "", fmt.Errorf("metrics: %s: %s", response.Status, body)
	}
	return string(body), err
}

func TestStatusAndMetricsAddUp(t *testing.T) {
	t.Parallel()
	n, consumer, producer := router(t, overEther)
	near := consumer.fetch(producer, "/p/near", 100, upCost)
	consumer.forward(producer, interest("/p/far"))
	d := data("/p/far", 100)
	producer.send(lp(d, ulc(400)))
	consumer.expect(lp(d, ulc(500)))
	for range 3 {
		consumer.hit("/p/far", d)
	}
	consumer.send([]byte{tInterest, 99})
	n.expectCount("down", "malformed", 1)
	n.expectMaxCost(500)

	// The node pays only for its own link, but a hit saves the whole way.
	if got := n.status().Total; got.Hits != 3 || got.Misses != 2 || got.Admitted != 2 || got.CostPaid != 2*upCost || got.CostSaved != 3*500 {
		t.Errorf("totals: %+v", got)
	}
	if r := n.ask("status"); !strings.Contains(r.stdout, "3 of 5 Interests") {
		t.Error(r)
	}
	metrics, err := n.scrape()
	must(t, err)
	for _, want := range []string{
		`packets_total{face="down",hook="tc",reason="hit",verdict="reply"} 3`,
		`packets_total{face="down",hook="xdp",reason="hit",verdict="reply"} 0`,
		`packets_total{face="down",hook="tc",reason="malformed",verdict="host"} 1`,
		`interests_sent_total{face="up"} 2`,
		`data_sent_total{face="down"} 5`,
		`link_cost_paid_total{face="up"} 200`,
		`link_cost_saved_total{face="down"} 1500`,
		`upstream_link_cost_max 500`,
		`effective_requests_total{face="down"} 3`,
		`effective_requests_total{face="up"} 2`,
		`noneffective_requests_total{face="down"} 0`,
		fmt.Sprint(`served_bytes_total{face="down"} `, 3*len(d)),
		fmt.Sprint(`store_bytes `, len(near)+len(d)),
		`store_entries 2`,
		`evictions_total 0`,
		`pending_interests 0`,
		`reloads_total 0`,
	} {
		if !strings.Contains(metrics, "\nutilcache_"+want+"\n") {
			t.Errorf("no metric %s among\n%s", want, strings.Join(regexp.MustCompile(`(?m)^utilcache_.*\n`).FindAllString(metrics, -1), ""))
		}
	}
}
