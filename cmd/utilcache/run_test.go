package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/utilcache/utilcache/agent"
	"github.com/utilcache/utilcache/internal/ops/status"
)

func TestRunFlags(t *testing.T) {
	for args, want := range map[string]string{
		"--interface a --interface b":        "interfaces: - a - b",
		"-i a --port 7 --local-cost 0":       "ports: - 7 local_cost: 0",
		"-i a --policy lce-lru --capacity 0": "policy: lce-lru capacity: 0",
		"-i a --exclude /x,y --metrics :1":   "exclude: - /x,y metrics: :1",
		"-i a --metrics off":                 "policy: utility",
		"-i a --follow":                      "follow: /run/nfd/nfd.sock",
		"--follow /s -i a":                   "follow: /s front",
		"-i a --follow=/s":                   "follow: /s front",
		"-i a --follow=/s /t":                `unknown command "/t"`,
		"-i a /t":                            `unknown command "/t"`,
		"-i a --follow=":                     "empty path",
		"-i a --follow tcp://host":           "not the path of a Unix socket",
		"-c node.yaml --follow":              "--follow does not go with -c",
		"--capacity 1":                       "--interface NAME",
		"-c node.yaml --capacity 1":          "--capacity does not go with -c",
		"-i a --port 65536":                  "out of range",
		"-i a --capacity -1":                 "capacity is -1",
		"-i a --policy fifo":                 "use one of",
		"-i a --policy static":               "needs a plan",
	} {
		var out strings.Builder
		cmd := newRun()
		cmd.SilenceUsage = true
		cmd.SetArgs(strings.Fields("--check " + args))
		cmd.SetOut(&out)
		cmd.SetErr(&out)
		err := cmd.ExecuteContext(t.Context())
		if !strings.Contains(strings.Join(strings.Fields(out.String()), " "), want) {
			t.Errorf("%s: %v; want %q in\n%s", args, err, want, &out)
		}
	}
}

func TestCheckRefusesWhatANodeOnlyWarnsOf(t *testing.T) {
	file := filepath.Join(t.TempDir(), "node.yaml")
	if err := os.WriteFile(file, []byte("faces: [{name: a, interface: e}]\nroutes: [{prefix: /, face: a, cost: rtt}]"), 0o600); err != nil {
		t.Fatal(err)
	}
	cmd := newRun()
	cmd.SilenceUsage, cmd.SilenceErrors = true, true
	cmd.SetArgs([]string{"--check", "-c", file})
	if err := cmd.ExecuteContext(t.Context()); err == nil || !strings.Contains(err.Error(), "routes[0].cost") {
		t.Errorf("got %v", err)
	}
}

func TestFaceAddTakesNoZeroForTheDefault(t *testing.T) {
	for _, flag := range []string{"--max-ulc", "--mtu"} {
		cmd := newFaceAdd()
		cmd.SilenceUsage, cmd.SilenceErrors = true, true
		cmd.SetArgs([]string{"a", "-i", "e", flag, "0", "--state-dir", t.TempDir()})
		if err := cmd.ExecuteContext(t.Context()); err == nil || !strings.Contains(err.Error(), flag+" cannot be 0") {
			t.Errorf("got %v", err)
		}
	}
}

func TestStatusOfAFrontCache(t *testing.T) {
	var out strings.Builder
	err := status.Print(&out, agent.Status{
		Front: true, Faces: []agent.FaceStatus{{RTT: true}},
		Total: agent.Traffic{Hits: 3, Misses: 1, PassedUp: 1, Admitted: 1, CostPaid: 500, CostSaved: 1500},
	})
	for _, want := range []string{"a front cache", "3 of 4 Interests (75.0%)", "1 passed up", "1 Data so far", "500µs paid, hits valued at 1.5ms", " rtt "} {
		if err != nil || !strings.Contains(out.String(), want) {
			t.Errorf("%v; want %q in\n%s", err, want, &out)
		}
	}
}
