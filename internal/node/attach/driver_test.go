package attach

import (
	"os"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"

	"github.com/utilcache/utilcache/internal/base/netdev"
	"github.com/utilcache/utilcache/internal/node/pin"
	"github.com/utilcache/utilcache/internal/testenv"
)

func TestADriverThatResetsOnEachSwapSeesNone(t *testing.T) {
	t.Parallel()
	for name, first := range map[string]string{"from the start": "bnxt_en", "after a build with no dispatcher": "veth"} {
		t.Run(name, func(t *testing.T) {
			r, dir := newRig(t, 0), testenv.BPFFS(t)
			r.frags = true
			// takeOver returns the program that the driver has afterwards.
			takeOver := func(driver string) uint32 {
				state, err := pin.Lock(dir)
				r.ok(err)
				defer state.Close()
				n := r.standIn()
				a, err := r.attach(n, r.faces[:1], Options{State: state, driver: &netdev.Driver{Name: driver}})
				r.ok(err)
				a.Close()
				r.wantServing(n, 0)
				dev, err := r.ns.Netlink().LinkByIndex(r.faces[0].Ifindex)
				r.ok(err)
				return dev.Attrs().Xdp.ProgId
			}
			one, two, three := takeOver(first), takeOver("bnxt_en"), takeOver("bnxt_en")
			if (one == two) != (first == "bnxt_en") || two != three {
				t.Errorf("the driver had the programs %d, %d and %d", one, two, three)
			}
			r.ok(r.ns.Do(func() error { _, err := Detach(dir); return err }))
			r.wantTraces(0)
			if left := pin.Claims(dir); left != nil {
				t.Errorf("left pinned: %v", left)
			}
		})
	}
}

func TestARefusalNamesTheDriversLimit(t *testing.T) {
	t.Parallel()
	r := newRig(t, 65000) // at which a veth refuses a program for one buffer
	_, err := r.attach(r.standIn(), r.faces, Options{driver: &netdev.Driver{Name: "ena", Interface: "eth0", Channels: 8, MaxChannels: 8}})
	if err == nil || !strings.Contains(err.Error(), "ethtool -L eth0 combined 4") {
		t.Errorf("got %v", err)
	}
}

func TestNoXDPByDefaultWhereItWouldSeeNoHeaders(t *testing.T) {
	t.Parallel()
	a := &Attachment{opts: Options{driver: &netdev.Driver{Name: "mlx5_core", MTU: os.Getpagesize(), StridingRQ: true}}}
	var iface Interface
	if err := a.attachXDP(&netlink.Device{}, &iface); err != nil || iface.XDP != Off || !strings.Contains(iface.WhyNoXDP, "empty linear part") {
		t.Errorf("attached as %+v: %v", iface, err)
	}
}
