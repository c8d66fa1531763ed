package netlab

import (
	"fmt"

	"github.com/vishvananda/netlink"
)

// Shape limits what the interface sends to a rate, with a token bucket. The
// queue before it is deep, as on a link whose sender must hold itself back.
func (i *Interface) Shape(bitsPerSecond uint64) error {
	const burst, queue = 32 << 10, 1500 << 10 // bytes
	rate := bitsPerSecond / 8
	err := i.Namespace.netlink.QdiscReplace(&netlink.Tbf{
		QdiscAttrs: netlink.QdiscAttrs{LinkIndex: i.Index, Handle: netlink.MakeHandle(1, 0), Parent: netlink.HANDLE_ROOT},
		Rate:       rate, Buffer: netlink.Xmittime(rate, burst), Limit: queue,
	})
	if err != nil {
		return fmt.Errorf("shape %s to %d bit/s: %w", i.Name, bitsPerSecond, err)
	}
	return nil
}
