package status

import (
	"errors"
	"math"
	"strings"
	"testing"

	"github.com/utilcache/utilcache/agent"
	"github.com/utilcache/utilcache/internal/node/attach"
)

func TestOutputFitsTheTerminalAndLosesNoName(t *testing.T) {
	const most, address = math.MaxUint64 / 2, "[2001:db8:1111:2222:3333:4444:5555:6666]:65535"
	traffic := agent.Traffic{
		Hits: most, Misses: most, PassedUp: most, CostPaid: most, CostSaved: most, Admitted: most, NotAdmitted: most,
		Bypassed: agent.Bypassed{Paced: most, Queue: most},
		Packets:  []agent.Packets{{Hook: "xdp", Reason: "hop_limit_zero", Verdict: "forward", Count: most}},
	}
	for _, name := range []string{"a", strings.Repeat("n", 30), strings.Repeat("n", 79), strings.Repeat("n", 300), strings.Repeat("網", 50)} {
		face := agent.FaceStatus{Name: name, Interface: "enx0123456789ab", VLAN: 4094, Remote: "udp6://" + address, XDPXmit: "redirect", Cost: math.MaxUint32, Traffic: traffic}
		s := agent.Status{Name: name, Front: true, Metrics: address, Total: traffic, Faces: []agent.FaceStatus{face, {Name: "b"}}, Interfaces: []attach.Interface{{Name: name}}}
		for what, write := range map[string]func(*strings.Builder) error{
			"status": func(out *strings.Builder) error { return Print(out, s) },
			"faces":  func(out *strings.Builder) error { return PrintFaces(out, Faces(s)) },
			"trace": func(out *strings.Builder) error {
				return Decision{Hook: "xdp", Type: "interest", Face: name, From: address, Reason: "forwarded", Out: name, Name: "/" + name}.Print(out)
			},
		} {
			var out strings.Builder
			if err := write(&out); err != nil {
				t.Fatal(err)
			}
			expectFit(t, out.String())
			if joined := strings.Join(strings.Fields(out.String()), ""); !strings.Contains(joined, name) || !strings.Contains(out.String(), address) {
				t.Errorf("%s lacks a name or an address:\n%s", what, &out)
			}
		}
	}
	for _, n := range []float64{0, 999999.4, 999999.6, 999.96e6, most} {
		var out strings.Builder
		timing := &Timing{Packets: most, NsPerPacket: &n, Programs: []Program{{"xdp_ingress", most, 1e6}}}
		r := Rates{Packets: n, Hits: n, Misses: n, HitRatio: new(1.0), Admitted: n, ToHost: n, Dropped: n, CostPaid: n, CostSaved: n, Timing: timing}
		if err := errors.Join(r.Print(&out, true), timing.Print(&out)); err != nil {
			t.Fatal(err)
		}
		expectFit(t, out.String())
	}
}

func expectFit(t *testing.T, text string) {
	t.Helper()
	for line := range strings.SplitSeq(text, "\n") {
		if len([]rune(line))+strings.Count(line, "網") > 80 {
			t.Errorf("too wide: %s", line)
		}
	}
}

func TestOnlyTheRowThatOverflowsIsBroken(t *testing.T) {
	long := strings.Repeat("x", 75)
	got := table([][]string{{"FACE", "REMOTE", "STATE"}, {"a", "any", "up"}, {"b", long[:70], "down"}, {"c", long[:20], "up"}, {"spare", "any", "up"}})
	want := "FACE   REMOTE                STATE\n" +
		"a      any                   up\n" +
		"b      " + long[:70] + "\n" +
		"                             down\n" +
		"c      " + long[:20] + "  up\n" +
		"spare  any                   up\n"
	if got != want {
		t.Errorf("got\n%swant\n%s", got, want)
	}
}

func TestOnlyARouterClaimsASaving(t *testing.T) {
	for _, front := range []bool{false, true} {
		for _, rtt := range []bool{false, true} {
			var status, rates strings.Builder
			err := errors.Join(
				Print(&status, agent.Status{Front: front, Faces: []agent.FaceStatus{{RTT: rtt}}}),
				reading{front: front}.since(reading{}).Print(&rates, true),
			)
			for _, text := range []string{status.String(), rates.String()} {
				if err != nil || strings.Contains(strings.ToLower(text), "saved") == front {
					t.Errorf("front is %t: %v\n%s", front, err, text)
				}
			}
		}
	}
}
