package linerate

import (
	"context"
	"fmt"
	"log/slog"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/base/netdev"
)

// carrierWait is long enough for a copper link to negotiate anew.
const carrierWait = 30 * time.Second

// AwaitCarrier returns once an interface can send. Many drivers reset the link when XDP is attached, at either end.
func AwaitCarrier(ctx context.Context, iface string) error {
	for start, told := time.Now(), false; ctx.Err() == nil; time.Sleep(20 * time.Millisecond) {
		switch link, err := netlink.LinkByName(iface); {
		case err != nil:
			return fmt.Errorf("interface %q: %w", iface, err)
		case netdev.Carries(link.Attrs()):
			return nil
		case link.Attrs().RawFlags&unix.IFF_UP == 0:
			return fmt.Errorf("interface %q is down", iface)
		case time.Since(start) > carrierWait:
			return fmt.Errorf("interface %q has no carrier after %v", iface, carrierWait)
		case !told:
			told = true
			slog.Info("waiting for the carrier", "interface", iface)
		}
	}
	return ctx.Err()
}
