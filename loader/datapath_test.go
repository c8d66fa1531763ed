package loader

import (
	"bytes"
	"fmt"
	"math"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cilium/ebpf"

	"github.com/utilcache/utilcache/internal/node/datapath"
	"github.com/utilcache/utilcache/internal/node/ewma"
	"github.com/utilcache/utilcache/ndn"
)

func (r *testNode) sent(outcome Outcome, face int, payload []byte) {
	r.t.Helper()
	if want := r.to(face, payload); !bytes.Equal(r.undivided(outcome.Frame), want) {
		r.t.Fatalf("sent\n%x\nwant\n%x", outcome.Frame, want)
	}
}

func canBePrefix(i *ndn.Interest) { i.CanBePrefix = true }
func mustBeFresh(i *ndn.Interest) { i.MustBeFresh = true }

func TestMissThenHitByteForByte(t *testing.T) {
	t.Parallel()
	eachHook(t, func(t *testing.T, hook string, xmit func(*Config)) {
		r := newTestNode(t, xmit)
		for n, size := range []int{0, 1, 150, 190, 191, 192, 193, 511, 1024, 1301} {
			for _, down := range []int{lan, app} {
				for up, prefix := range map[int]string{wan: "/a", far: "/far"} {
					name := fmt.Sprintf("%s/%d/%d", prefix, down, size)
					token := strings.Repeat("t", 1+n*31/9)
					ask, answer := interest(name), data(name, size)

					r.sent(r.expect(down, withToken(token, ask), ReasonForwarded), up, ask)
					r.sent(r.expect(up, stamped("", 5, answer), ReasonDelivered),
						down, stamped(token, 5+r.faces[up].Cost, answer))
					r.sent(r.expect(lan, interest(name), ReasonHit), lan, stamped("", 0, answer))
					hit := r.expect(app, withToken(token, interest(name)), ReasonHit)
					r.sent(hit, app, stamped(token, 0, answer))
					if hit.Hook != hook || hit.Face != app {
						t.Fatalf("answered by %s for face %d", hit.Hook, hit.Face)
					}
				}
			}
		}
		c := r.counters().Faces
		if c[wan].CostPaid != 20*100 || c[far].CostPaid != 20*7 || c[app].CostSaved != 20*105+20*12 ||
			c[wan].Admitted != 20 || c[far].InterestsSent != 20 || c[lan].DataSent != 60 {
			t.Errorf("counters: %+v", c)
		}
	})
}

func TestULCSaturatesAndGivesWayToTheMTU(t *testing.T) {
	t.Parallel()
	r := newTestNode(t)
	r.expect(lan, interest("/a"), ReasonForwarded)
	r.sent(r.expect(wan, stamped("", math.MaxUint32-1, data("/a", 9)), ReasonDelivered),
		lan, stamped("", math.MaxUint32, data("/a", 9)))

	full := data("/b", 1500-len(data("/b", 1000))+1000)
	r.expect(lan, interest("/b"), ReasonForwarded)
	r.sent(r.expect(wan, full, ReasonDelivered), lan, full)
}

func TestSamplesNameTheContent(t *testing.T) {
	t.Parallel()
	r := newTestNode(t)
	var want []ewma.Sample
	for length := 1; length <= 508; length += 13 {
		name := "/" + strings.Repeat("n", length)
		r.fetch(name, stamped("", uint32(length), data(name, 1)))
		want = append(want, ewma.Sample{Content: r.Hash(ndn.MustParseName(name)), ULC: uint32(length) + 100})
	}
	got := make([]ewma.Sample, 100)
	n, err := r.ReadSamples(got)
	if err != nil || !slices.Equal(got[:n], want) {
		t.Fatalf("got %v, %v; want %v", got[:n], err, want)
	}
}

func TestNodesWithNoSeedHaveKeysOfTheirOwn(t *testing.T) {
	t.Parallel()
	unseeded := func(c *Config) { c.Seed = 0 }
	one, other := newTestNode(t, unseeded), newTestNode(t, unseeded)
	if one.Hash([]byte("name")) == other.Hash([]byte("name")) {
		t.Error("two nodes share a hash key")
	}
}

func TestRetransmissionLoopAndAggregation(t *testing.T) {
	t.Parallel()
	eachHook(t, func(t *testing.T, _ string, xmit func(*Config)) {
		r := newTestNode(t, xmit)
		first := interest("/a")
		r.expect(lan, withToken("old", first), ReasonForwarded)
		r.expect(lan2, first, ReasonLoop)
		r.wait(50 * time.Millisecond)
		r.expect(lan, withToken("new", interest("/a")), ReasonForwarded)
		r.expect(app, withToken("app", interest("/a")), ReasonAggregated)
		r.expect(far, data("/a", 9), ReasonUnsolicited)

		outcome := r.expect(wan, data("/a", 9), ReasonDelivered)
		r.sent(outcome, app, stamped("app", 100, data("/a", 9)))
		if c := r.counters().Faces; outcome.Hook != "tc" || c[lan].DataSent != 1 || c[lan2].DataSent != 0 {
			t.Errorf("hook %s, counters %+v", outcome.Hook, c)
		}
		r.expect(wan, data("/a", 9), ReasonUnsolicited)

		r.expect(lan, withToken("old", interest("/b")), ReasonForwarded)
		r.expect(lan, withToken("new", interest("/b")), ReasonAggregated)
		r.sent(r.expect(wan, data("/b", 9), ReasonDelivered), lan, stamped("new", 100, data("/b", 9)))
	})
}

func TestEveryFaceCanWaitForOneName(t *testing.T) {
	t.Parallel()
	r := newTestNode(t, func(c *Config) {
		for i := len(c.Faces); i < 255; i++ {
			c.Faces = append(c.Faces, testFace(i, i%2 == 0 && i < 254, 1))
		}
	})
	r.expect(lan, interest("/a"), ReasonForwarded)
	for face := lan2; face < 255; face++ {
		r.expect(face, interest("/a"), ReasonAggregated)
	}
	r.expect(wan, data("/a", 9), ReasonDelivered)
	for face, c := range r.counters().Faces {
		if waited := face == lan || face >= lan2; waited != (c.DataSent == 1) {
			t.Errorf("face %d got %d Data", face, c.DataSent)
		}
	}
}

func TestFullPendingTableRecoversAsInterestsExpire(t *testing.T) {
	t.Parallel()
	r := newTestNode(t, func(c *Config) { c.Pending = 21 })
	brief := func(i *ndn.Interest) { i.Lifetime = ndn.Some(time.Second) }
	for i := range 21 {
		r.expect(lan, interest(fmt.Sprint("/a/", i), brief), ReasonForwarded)
	}
	r.expect(lan, interest("/b"), ReasonPendingFull)
	for i := range 20 {
		r.expect(wan, data(fmt.Sprint("/a/", i), 1), ReasonDelivered)
		r.expect(lan, interest(fmt.Sprint("/c/", i)), ReasonForwarded)
	}
	r.wait(1100 * time.Millisecond)
	r.expect(wan, data("/a/20", 1), ReasonUnsolicited)
	r.expect(lan, interest("/b"), ReasonForwarded)
}

func TestFreshness(t *testing.T) {
	t.Parallel()
	r := newTestNode(t)
	fresh := func(d *ndn.Data) { d.Freshness = 500 * time.Millisecond }
	r.fetch("/never", data("/never", 1))
	r.expect(lan, interest("/never", mustBeFresh), ReasonForwarded)

	r.fetch("/a", data("/a", 1, fresh))
	r.expect(lan, interest("/a", mustBeFresh), ReasonHit)
	r.wait(520 * time.Millisecond)
	r.expect(lan, interest("/a"), ReasonHit)
	r.expect(lan, interest("/a", mustBeFresh), ReasonForwarded)
	r.expect(wan, data("/a", 2, fresh), ReasonDelivered)
	r.sent(r.expect(lan, interest("/a", mustBeFresh), ReasonHit), lan, stamped("", 0, data("/a", 2, fresh)))
}

func TestHopLimit(t *testing.T) {
	t.Parallel()
	r := newTestNode(t)
	hops := func(n uint8) func(*ndn.Interest) {
		return func(i *ndn.Interest) { i.HopLimit, i.Nonce = ndn.Some(n), ndn.Some(uint32(77)) }
	}
	r.fetch("/a", data("/a", 1))
	r.expect(lan, interest("/a", hops(0)), ReasonHopLimitZero)
	r.expect(lan, interest("/a", hops(1)), ReasonHit)
	r.expect(lan, interest("/b", hops(1)), ReasonHopLimit)
	r.sent(r.expect(app, interest("/far/b", hops(2)), ReasonForwarded), far, interest("/far/b", hops(1)))
}

func TestCanBePrefixAnswersTheNameThatFetched(t *testing.T) {
	t.Parallel()
	eachHook(t, func(t *testing.T, _ string, xmit func(*Config)) {
		r := newTestNode(t, xmit)
		answer := data("/a/b/c", 9)
		r.expect(lan, interest("/a/b"), ReasonForwarded)
		r.expect(wan, answer, ReasonUnsolicited)
		r.expect(app, interest("/a", canBePrefix), ReasonForwarded)
		r.sent(r.expect(wan, answer, ReasonDelivered), app, stamped("", 100, answer))

		r.sent(r.expect(lan, interest("/a", canBePrefix), ReasonHit), lan, stamped("", 0, answer))
		r.expect(lan, interest("/a/b/c"), ReasonHit)
		r.expect(lan, interest("/a/b/c", canBePrefix), ReasonHit)
		r.expect(lan, interest("/a"), ReasonForwarded)
	})
}

func TestRoutes(t *testing.T) {
	t.Parallel()
	r := newTestNode(t, func(c *Config) {
		c.Routes = []Route{{Prefix: ndn.MustParseName("/a"), Face: wan}, {Prefix: ndn.MustParseName("/a/b"), Face: far}}
	})
	for name, face := range map[string]int{"/a": wan, "/a/bc": wan, "/a/b": far, "/a/b/c": far} {
		ask := interest(name)
		r.sent(r.expect(lan, ask, ReasonForwarded), face, ask)
	}
	r.expect(lan, interest("/ab"), ReasonNoRoute)
	r.expect(wan, interest("/a/back"), ReasonNoRoute)
}

func TestWhatIsNotStored(t *testing.T) {
	t.Parallel()
	r := newTestNode(t, func(c *Config) { c.MaxData = len(data("/fits", 100)) })
	r.fetch("/fits", data("/fits", 100))
	r.fetch("/over", data("/over", 101))
	r.fetch("/no", (&ndn.Link{NoCache: true}).Append(nil, data("/no", 1)))
	r.expect(wan, data("/unasked", 1), ReasonUnsolicited)
	r.expect(lan, interest("/far/corrupt"), ReasonForwarded)
	corrupt := r.from(far, data("/far/corrupt", 40))
	corrupt[len(corrupt)-1]++
	if got := r.inject(corrupt).Reason; got != ReasonBadChecksum {
		t.Errorf("corrupt Data: %v", got)
	}

	r.expect(lan, interest("/fits"), ReasonHit)
	for _, name := range []string{"/over", "/no", "/unasked"} {
		r.expect(lan, interest(name), ReasonForwarded)
	}
	r.expect(lan2, interest("/far/corrupt"), ReasonAggregated)
}

func TestWhatGoesToTheHost(t *testing.T) {
	t.Parallel()
	r := newTestNode(t)
	r.fetch("/a", data("/a", 1))
	ask := interest("/a")
	for name, test := range map[string]struct {
		packet []byte
		want   Reason
	}{
		"localhost":  {interest("/localhost/nfd"), ReasonScope},
		"localhop":   {interest("/localhop"), ReasonScope},
		"digest":     {interest("/a/sha256digest=" + strings.Repeat("00", 32)), ReasonUnsupported},
		"long name":  {interest("/" + strings.Repeat("n", 509)), ReasonUnsupported},
		"too long":   {interest("/" + strings.Repeat("n", 2045)), ReasonOversized},
		"no nonce":   {interest("/a", func(i *ndn.Interest) { i.Nonce.Present = false }), ReasonUnsupported},
		"hint":       {interest("/b", func(i *ndn.Interest) { i.ForwardingHint = []byte{7, 0} }), ReasonUnsupported},
		"parameters": {interest("/a", func(i *ndn.Interest) { i.Parameters = []byte{1} }), ReasonUnsupported},
		"idle":       {(&ndn.Link{}).Append(nil, nil), ReasonLinkControl},
		"nack":       {(&ndn.Link{Nack: ndn.Some(ndn.NackNoRoute)}).Append(nil, ask), ReasonNack},
		"cut short":  {data("/a", 100)[:99], ReasonMalformed},
	} {
		for _, face := range []int{lan, app} {
			if got := r.inject(r.from(face, test.packet)); got.Reason != test.want || got.Frame != nil {
				t.Errorf("%s by face %d: %+v, want %v", name, face, got, test.want)
			}
		}
	}
	r.expect(app, append(ask, 0), ReasonMalformed)
	r.expect(lan, append(ask, 0xff, 0xff), ReasonHit)
	r.expect(lan, interest("/localhostel"), ReasonForwarded)
}

func TestFacesFollowSetFace(t *testing.T) {
	t.Parallel()
	r := newTestNode(t)
	r.fetch("/a", data("/a", 1))
	for _, face := range []int{lan, app} {
		r.expect(face, interest("/a"), ReasonHit)
		old := r.from(face, interest("/a"))
		r.faces[face] = testFace(50+face, face == app, 1)
		if got := r.inject(r.from(face, interest("/a"))); got.Reason != ReasonNoFace || got.Face != -1 {
			t.Errorf("a stranger: %+v", got)
		}
		if err := r.SetFace(face, r.faces[face]); err != nil {
			t.Fatal(err)
		}
		if got := r.inject(old).Reason; got != ReasonNoFace {
			t.Errorf("the old address: %v", got)
		}
		r.sent(r.expect(face, interest("/a"), ReasonHit), face, stamped("", 0, data("/a", 1)))
	}
	down := r.faces[far]
	down.RemoteMAC = nil
	if err := r.SetFace(far, down); err != nil {
		t.Fatal(err)
	}
	r.expect(lan, interest("/far/a"), ReasonFaceDown)
}

func TestCoinAdmitsInProportion(t *testing.T) {
	t.Parallel()
	eachCostMap(t, func(t *testing.T, policy string) { testCoin(t, policy, 300) })
}

func testCoin(t *testing.T, policy string, trials int) {
	r := newTestNode(t, storing(policy, 4096))
	if err := r.SetMaxCost(1000); err != nil {
		t.Fatal(err)
	}
	// With no w̄, the ULC in hand counts: 100.
	for _, mean := range []float64{100, 0, 750, 1000} {
		before := r.counters().Faces[wan].Admitted
		for i := range trials {
			name := fmt.Sprint("/", mean, "/", i)
			if mean != 100 {
				if err := r.PutCosts([]uint64{r.Hash(ndn.MustParseName(name))}, []float64{mean}); err != nil {
					t.Fatal(err)
				}
			}
			r.fetch(name, data(name, 1))
		}
		got, p := float64(r.counters().Faces[wan].Admitted-before), mean/1000
		if n := float64(trials); math.Abs(got-p*n) > 5*math.Sqrt(n*p*(1-p)) {
			t.Errorf("w̄ %v: admitted %v of %d", mean, got, trials)
		}
	}
}

// A busy CPU sends samples in batches, and holds back no more than part of one.
func TestSamplesSurviveBatching(t *testing.T) {
	t.Parallel()
	const contents = 20_000
	r := newTestNode(t, func(c *Config) { c.Pending = 1 << 15 })
	var frames [][]byte
	want := map[ewma.Sample]bool{}
	for i := range contents {
		name := fmt.Sprint("/", i)
		r.expect(lan, interest(name), ReasonForwarded)
		frames = append(frames, r.from(wan, stamped("", uint32(i), data(name, 1))))
		want[ewma.Sample{Content: r.Hash(ndn.MustParseName(name)), ULC: uint32(i) + 100}] = true
	}
	for _, frame := range frames {
		if _, err := r.progs[datapath.ProgXdpIngress].Run(&ebpf.RunOptions{Data: frame}); err != nil {
			t.Fatal(err)
		}
	}
	for buf := make([]ewma.Sample, 7); ; {
		n, err := r.ReadSamples(buf)
		if err != nil {
			t.Fatal(err)
		} else if n == 0 {
			break
		}
		for _, sample := range buf[:n] {
			if !want[sample] {
				t.Fatalf("%+v is wrong, or came twice", sample)
			}
			delete(want, sample)
		}
	}
	if len(want) > 15*runtime.NumCPU() {
		t.Errorf("%d samples are missing", len(want))
	}
}
