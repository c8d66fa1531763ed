package tests

import (
	"math"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/utilcache/utilcache/agent"
	"github.com/utilcache/utilcache/internal/testenv"
)

// changingDiamond has no route through right until the way by left fails.
const changingDiamond = heldDiamond + `events:
  - {at: 50, link: [edge, left], cost: 70}
  - {at: 100, link: [left, core], state: down}
  - {at: 150, link: [left, core], state: up}
  - {at: 200, link: [origin, core], cost: 900}
  - {at: 250, link: [edge, left], state: down}
`

// One request at a time, with room for every content, leaves nothing to chance.
const exactly = "--policy lce-lru --contents 200 --segments 2 --warmup 20 --requests 300 --every 50 --json --detail"

type changingRun struct {
	Gain     float64
	LinkCost float64 `json:"link_cost"`
	Links    []struct{ Data int }
	Series   []struct {
		Hits     int
		Gain     float64
		LinkCost float64 `json:"link_cost"`
	}
}

// simulateDiamond returns the flags of changingDiamond, and what sim makes of them.
func simulateDiamond(t *testing.T, dir string) (flags []string, want []changingRun) {
	t.Helper()
	writeFiles(t, dir, map[string]string{"net.yaml": changingDiamond})
	flags = append(strings.Fields(exactly), "--topology", filepath.Join(dir, "net.yaml"))
	return flags, decode[[]changingRun](t, utilcache(t, append([]string{"sim"}, flags...)...))
}

func TestLabCountsAsSimDoesOnAChangingNetwork(t *testing.T) {
	t.Parallel()
	testenv.Root(t)
	flags, want := simulateDiamond(t, t.TempDir())
	got := decode[[]changingRun](t, utilcache(t, append([]string{"lab", "--window", "1"}, flags...)...))
	if !reflect.DeepEqual(got, want) || got[0].Links[2].Data == 0 {
		t.Errorf("lab gives %+v, and sim %+v", got, want)
	}
}

func TestHeldLabIsAsItsEventsLeftIt(t *testing.T) {
	t.Parallel()
	lab := holdLab(t, changingDiamond)
	edge, _ := lab.router("edge")
	routes := decode[[]agent.RouteStatus](t, edge.ask("route", "list", "--json"))
	if left := edge.status().Faces[1]; lab.run.Lost != 0 || left.Up || len(routes) != 1 || routes[0].Face != "to-right" {
		t.Errorf("after %+v, the routes are %+v, and the failed face is %+v", lab.run, routes, left)
	}
}

func TestLabRecoversAsSimDoes(t *testing.T) {
	t.Parallel()
	testenv.Root(t)
	flags := append(strings.Fields("--policy utility --contents 3000 --warmup 30000 --requests 240000 --every 30000 --json"),
		"--topology", filepath.Join(testenv.ModuleRoot(t), "examples/scenarios/changing.yaml"))
	simulated := decode[[]changingRun](t, utilcache(t, append([]string{"sim", "--sets"}, flags...)...))[0]
	measured := decode[[]changingRun](t, utilcache(t, append([]string{"lab"}, flags...)...))[0]
	t.Logf("sim %+v\nlab %+v", simulated, measured)
	// Events are two steps apart. How soon an agent notices one is up to the scheduler, so only the second counts.
	for _, step := range []int{1, 3, 5, 7} {
		if want, got := simulated.Series[step].Gain, measured.Series[step].Gain; want < 0.54 || !(math.Abs(got-want) <= 0.04) {
			t.Errorf("step %d has a gain of %.3f in sim, and %.3f in lab", step, want, got)
		}
	}
}
