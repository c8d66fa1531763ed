package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/utilcache/utilcache/internal/measure/traffic"
	"github.com/utilcache/utilcache/internal/netlab"
	"github.com/utilcache/utilcache/internal/testenv"
	"github.com/utilcache/utilcache/pktgen"
)

func pktgenIn(ctx context.Context, ns *netlab.Namespace, args string) ([]byte, error) {
	var out bytes.Buffer
	cmd := newPktgen()
	cmd.SilenceErrors, cmd.SilenceUsage = true, true
	cmd.SetArgs(strings.Fields(args))
	cmd.SetOut(&out)
	err := ns.Do(func() error { return cmd.ExecuteContext(ctx) })
	return out.Bytes(), err
}

func TestPktgenConsumesWhatItProduces(t *testing.T) {
	trace := filepath.Join(t.TempDir(), "trace.txt")
	if err := os.WriteFile(trace, []byte("\uFEFF1\r\n2\r\n1\r\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	for _, face := range []struct{ produce, consume string }{
		{"-i eth0", "-i eth0 --remote ether://[02:00:00:00:00:02]"},
		{"--local 192.0.2.2", "--remote udp4://192.0.2.2:6363"},
	} {
		near, far := testenv.Namespace(t), testenv.Namespace(t)
		_, _, err := netlab.Veth(
			netlab.End{Namespace: near, Name: "eth0", Addrs: []netip.Prefix{netip.MustParsePrefix("192.0.2.1/24")}},
			netlab.End{Namespace: far, Name: "eth0", Addrs: []netip.Prefix{netip.MustParsePrefix("192.0.2.2/24")}, MAC: []byte{2, 0, 0, 0, 0, 2}}, 0)
		if err != nil {
			t.Fatal(err)
		}
		var served pktgen.ProducerStats
		done := make(chan error, 1)
		ctx, stop := context.WithCancel(t.Context())
		t.Cleanup(stop)
		go func() {
			out, err := pktgenIn(ctx, far, "produce --json --size 100 --ulc 5 -d 1m "+face.produce)
			done <- errors.Join(err, json.Unmarshal(out, &served))
		}()
		// Probe until the producer is listening.
		for try := 0; ; try++ {
			if _, err := pktgenIn(t.Context(), near, "consume -n 1 --timeout 50ms "+face.consume); err == nil {
				break
			} else if try == 400 {
				t.Fatal(err)
			}
		}
		var got traffic.Report
		out, err := pktgenIn(t.Context(), near, "consume --json --timeout 20s --trace "+trace+" "+face.consume)
		stop()
		if err := errors.Join(err, json.Unmarshal(out, &got), <-done); err != nil {
			t.Fatal(err)
		}
		if got.Satisfied != 3 || got.MeanULC != 5 || got.Bytes != 300 || served.Served < 4 {
			t.Errorf("%s: consumer %s, producer %+v", face.consume, out, served)
		}
	}
}

func TestPktgenRefusals(t *testing.T) {
	ns := testenv.Namespace(t)
	for args, want := range map[string]string{
		"consume":                                      "say where to send",
		"produce":                                      "say where to listen",
		"consume -i absent":                            `interface "absent"`,
		"consume -i lo -n 0":                           "count or a duration",
		"consume -i lo --zipf -1":                      "exponent",
		"consume -i lo --prefix video":                 "must start with a slash",
		"consume --remote udp6://127.0.0.1":            "is not like",
		"consume --remote 127.0.0.1 --trace /dev/null": "holds no requests",
		"produce --local 0.0.0.0":                      "not one host",
		"consume -i lo --ulc-type 848":                 "from 852",
		"produce -i lo --ulc-type 941":                 "multiple of 4",
	} {
		if _, err := pktgenIn(t.Context(), ns, args); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v, want %q", args, err, want)
		}
	}
}
