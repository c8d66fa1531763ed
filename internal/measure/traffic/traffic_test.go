package traffic

import (
	"math"
	"testing"
	"time"

	"github.com/utilcache/utilcache/ndn"
	"github.com/utilcache/utilcache/pktgen"
)

func TestNamesCarrySizes(t *testing.T) {
	for uri, want := range map[string]int{
		pktgen.AppendID(Sized(ndn.MustParseName("/p"), 8000), 7).String(): 8000,
		"/p/32=size-0/7": 0, "/32=size-99999": ndn.MaxPacketSize,
		"/p/size-100/7": 5, "/p/32=size--1": 5, "/p/32=size-": 5, "/p/32=metadata": 5,
	} {
		if got := SizeOf(ndn.MustParseName(uri), 5); got != want {
			t.Errorf("%s: %d, want %d", uri, got, want)
		}
	}
}

func TestRateMet(t *testing.T) {
	for _, c := range []struct {
		asked   float64
		sent    uint64
		sending time.Duration
		rate    float64
		met     bool
	}{
		{5e6, 1070000, 10 * time.Second, 107000, false},
		{1000, 9950, 10 * time.Second, 995, true},
		{1000, 9800, 10 * time.Second, 980, false},
		{1, 2, time.Second, 1, true},
		{1000, 10, 16 * time.Millisecond, 625, true},
		{math.Inf(1), 10, time.Second, 10, true},
		{0, 0, 0, 0, true},
	} {
		// Slow replies do not count against the rate.
		r := NewReport(pktgen.ConsumerStats{Sent: c.sent, Sending: c.sending, Elapsed: time.Minute}, c.asked)
		if r.RateSent != c.rate || r.RateMet != c.met || math.IsInf(r.RateAsked, 0) {
			t.Errorf("%+v: %+v", c, r)
		}
	}
}
