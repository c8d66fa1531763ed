package tests

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"
)

type memoryInUse struct {
	Total     uint64 `json:"total"`
	Store     uint64 `json:"store"`
	Costs     uint64 `json:"costs"`
	Pending   uint64 `json:"pending"`
	Other     uint64 `json:"other"`
	Estimated bool   `json:"estimated"`
}

func (n *node) memoryInUse() memoryInUse {
	n.t.Helper()
	return decode[struct {
		Memory memoryInUse `json:"memory"`
	}](n.t, n.ask("status", "--json")).Memory
}

func TestStatusShowsTheMemoryInUse(t *testing.T) {
	t.Parallel()
	n, consumer, producer := router(t, withMTU(9000, overUDP), "cache.policy: lce-lru")
	empty := n.memoryInUse()
	consumer.fetch(producer, "/p/"+strings.Repeat("long", 30), 8000, upCost)
	m := n.memoryInUse()
	if m.Store <= empty.Store || m.Pending <= empty.Pending || m.Total != m.Store+m.Costs+m.Pending+m.Other {
		t.Errorf("a large Data with a long name turned %+v into %+v", empty, m)
	}
	// The kernel's count leaves out what the tail and the overflow record are rounded up by.
	const rounding = 8192 - 8152 + 4096 - 3920
	if kernel := n.pinned().memory; !m.Estimated && m.Total != kernel+rounding {
		t.Errorf("status has %d bytes, and the kernel %d", m.Total, kernel)
	}
	metrics, err := n.scrape()
	must(t, err)
	for part, size := range map[string]uint64{"store": m.Store, "costs": m.Costs, "pending": m.Pending, "other": m.Other} {
		want := fmt.Sprintf("\nutilcache_memory_bytes{part=%q} %s\n", part, strconv.FormatFloat(float64(size), 'g', -1, 64))
		if !strings.Contains(metrics, want) {
			t.Errorf("no metric%samong %q", want, regexp.MustCompile(`utilcache_memory.*`).FindAllString(metrics, -1))
		}
	}

	n.agent.stop(syscall.SIGKILL)
	if orphan := n.memoryInUse(); orphan != m {
		t.Errorf("%+v with no agent, and %+v with one", orphan, m)
	}
	if r := n.ask("status"); !strings.Contains(r.stdout, fmt.Sprintf("%.1f MiB: store %.1f,", float64(m.Total)/(1<<20), float64(m.Store)/(1<<20))) {
		t.Error(r)
	}
}
