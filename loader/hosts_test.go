package loader

import (
	"bytes"
	"encoding/binary"
	"errors"
	"net/netip"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/node/datapath"
)

func TestUnfinishedChecksumIsRefusedFromAWire(t *testing.T) {
	t.Parallel()
	r := newTestNode(t)
	for _, wired := range []bool{false, true} {
		face := r.faces[app]
		face.Wired = wired
		if err := r.SetFace(app, face); err != nil {
			t.Fatal(err)
		}
		name := map[bool]string{false: "/virtual", true: "/wired"}[wired]
		frame := r.from(app, interest(name))
		binary.NativeEndian.PutUint16(frame[40:], wireSum(frame[26:34], []byte{0, protoUDP}, frame[38:40]))
		if got := r.inject(frame).Reason; got != map[bool]Reason{false: ReasonForwarded, true: ReasonBadChecksum}[wired] {
			t.Errorf("%s: got %v", name, got)
		}
		r.expect(app, interest(name+"/finished"), ReasonForwarded)
	}
}

func TestFrameInSeveralBuffersIsLeftToTC(t *testing.T) {
	t.Parallel()
	r := newTestNode(t)
	r.fetch("/a", data("/a", 10))
	f := r.faces[six]
	other := frameBetween(f.RemoteMAC, f.LocalMAC, f.Remote, netip.AddrPortFrom(f.Local.Addr(), 53), make([]byte, 40))
	frames := [][]byte{other, r.from(lan, interest("/a")), r.from(app, interest("/a")), r.from(six, interest("/a"))}
	var others uint64
	for i, frame := range frames {
		for linear := ethHeader; linear < len(frame); linear++ {
			run := ebpf.RunOptions{Data: frame, DataOut: make([]byte, maxFrame), Context: [6]uint32{1: uint32(linear)}}
			verdict, err := r.progs[datapath.ProgXdpIngress].Run(&run)
			if errors.Is(err, unix.EINVAL) { // before Linux 6.18 a test run splits only after a page
				run.Data, run.Context = other, nil
				verdict, err = r.progs[datapath.ProgXdpIngress].Run(&run)
			}
			if err != nil || verdict != xdpPass || !bytes.Equal(run.DataOut, run.Data) {
				t.Fatalf("frame %d with %d bytes in its first buffer: verdict %d, %v", i, linear, verdict, err)
			}
			if bytes.Equal(run.Data, other) {
				others++
			}
		}
	}
	if c := r.counters().NoFace; len(c.Packets) != 1 || c.Total(ReasonNotNDN) != others {
		t.Errorf("counted %v, want %d that are not NDN", c.Packets, others)
	}
}

func TestLRUStoreGrowsWithTheCPUs(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		config     Config
		cpus, want int
	}{
		{Config{Capacity: 4096}, 2, 4096},
		{Config{Capacity: 4096}, 64, 4096 + 60*128},
		{Config{Capacity: 4096, Seed: 1}, 64, 4096},
		{Config{}, 64, 0},
	} {
		if got := lruStoreEntries(c.config, c.cpus); int(got) != c.want {
			t.Errorf("%+v: got %d", c, got)
		}
	}
}

func TestPreemptibleSoftirqsAreRefused(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		release, version, config string
		refused                  bool
	}{
		{"6.18.2", "#1 SMP PREEMPT_DYNAMIC", "", false},
		{"6.1.0-40-rt-amd64", "#1 SMP PREEMPT_RT Debian", "", false},
		{"6.18.2-rt", "#1 SMP PREEMPT_RT", "\n# CONFIG_PREEMPT_RT_NEEDS_BH_LOCK is not set\n", true},
		{"7.0.0", "#1 SMP PREEMPT_RT", "", true},
		{"6.18.2-rt", "#1 SMP PREEMPT_RT", "\n" + softirqLock + "\n", false},
	} {
		err := checkPreemption(fstest.MapFS{
			"proc/sys/kernel/osrelease": {Data: []byte(c.release + "\n")},
			"proc/sys/kernel/version":   {Data: []byte(c.version)},
			"boot/config-" + c.release:  {Data: []byte(c.config)},
		})
		if (err != nil) != c.refused || err != nil && !strings.Contains(err.Error(), softirqLock) {
			t.Errorf("%+v: got %v", c, err)
		}
	}
}
