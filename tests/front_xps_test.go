package tests

import (
	"errors"
	"fmt"
	"os"
	"regexp"
	"testing"

	"github.com/safchain/ethtool"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// stalledQueue is stall's qdisc, for a guest that has no tc.
func stalledQueue(at netlink.QdiscAttrs, limit uint32) netlink.Qdisc {
	const rate, burst = 500, 2000
	return &netlink.Tbf{QdiscAttrs: at, Rate: rate, Buffer: netlink.Xmittime(rate, burst), Limit: limit}
}

// setXPS gives the near end two transmit queues, and says which of them every CPU is to use.
func (l *link) setXPS(queues [2]bool) {
	l.t.Helper()
	status, err := os.ReadFile("/proc/self/status")
	must(l.t, err)
	masks := map[bool]string{true: string(regexp.MustCompile(`Cpus_allowed:\s*(\S+)`).FindSubmatch(status)[1]), false: "0"}
	sysfs := l.t.TempDir()
	must(l.t, l.near.Namespace.Do(func() error {
		tool, err := ethtool.NewEthtool()
		if err != nil {
			return err
		}
		defer tool.Close()
		if _, err = tool.SetChannels(l.near.Name, ethtool.Channels{RxCount: 1, TxCount: 2}); err != nil {
			return err
		}
		if err = unix.Mount("sysfs", sysfs, "sysfs", 0, ""); err != nil {
			return err
		}
		for i, used := range queues {
			err = errors.Join(err, os.WriteFile(fmt.Sprintf("%s/class/net/%s/queues/tx-%d/xps_cpus", sysfs, l.near.Name, i), []byte(masks[used]), 0))
		}
		return errors.Join(err, unix.Unmount(sysfs, unix.MNT_DETACH))
	}))
}

// A node that watched the other queue would find it empty, and send until this one was full.
func TestFrontHeedsTheQueueThatXPSPicks(t *testing.T) {
	t.Parallel()
	const limit = 60_000
	b := newBurster(t)
	names, h := b.storeSmall(100, 1000), b.n.ns.Netlink()
	mq := &netlink.GenericQdisc{QdiscType: "mq",
		QdiscAttrs: netlink.QdiscAttrs{LinkIndex: b.link.near.Index, Parent: netlink.HANDLE_ROOT, Handle: netlink.MakeHandle(1, 0)}}
	for _, queues := range [][2]bool{{true, false}, {false, true}, {true, true}, {false, false}} {
		b.link.setXPS(queues)
		must(t, h.QdiscAdd(mq))
		for i := range uint16(2) {
			must(t, h.QdiscAdd(stalledQueue(netlink.QdiscAttrs{LinkIndex: mq.LinkIndex, Parent: netlink.MakeHandle(1, i+1)}, limit)))
		}
		b.expectQueueLimit(limit)
		if hits := len(names) - b.ask(names); hits < 26 || hits > 30 {
			t.Errorf("with XPS on the queues %v: %d hits, want the 26 to 30 that fill half of one", queues, hits)
		}
		must(t, h.QdiscDel(mq))
		b.expectQueueLimit(0)
	}
}
