package linerate

import (
	"log/slog"
	"net/netip"
	"testing"
	"time"

	"github.com/utilcache/utilcache/internal/measure/traffic"
	"github.com/utilcache/utilcache/internal/testenv"
	"github.com/utilcache/utilcache/ndn"
	"github.com/utilcache/utilcache/pktgen"
)

// backlogged loses its first Interests, as if they waited behind an overload's.
type backlogged struct {
	pktgen.Port
	left int
}

func (b *backlogged) Send(msgs []pktgen.Message) error {
	lost := min(b.left, len(msgs))
	b.left -= lost
	return b.Port.Send(msgs[lost:])
}

func TestAnOverloadSparesTheNextTrial(t *testing.T) {
	err := testenv.Namespace(t).Do(func() error {
		end := netip.MustParseAddrPort("127.0.0.1:6363")
		far, err := pktgen.OpenUDP(end, netip.AddrPort{})
		if err != nil {
			return err
		}
		defer far.Close()
		near, err := pktgen.OpenUDP(netip.AddrPort{}, end)
		if err != nil {
			return err
		}
		defer near.Close()
		producer, _ := pktgen.NewProducer(pktgen.ProducerConfig{Duration: time.Minute})
		go func() { _ = producer.Run(t.Context(), far) }()

		// Each trial is one request, and the backlog outlasts the first.
		o := Options{Interface: "lo", Ports: traffic.Ports{All: []pktgen.Port{&backlogged{near, 2}}}, Trial: time.Second, Logger: slog.New(slog.DiscardHandler)}
		for _, want := range []verdict{lossy, clean} {
			if got, err := o.trial(t.Context(), mix{prefix: ndn.MustParseName("/p")}, 1); err != nil || got.Verdict != want {
				t.Errorf("%+v, %v; want %s", got, err, want)
			}
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
}
