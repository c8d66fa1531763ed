package loader

import (
	"errors"
	"fmt"
	"strings"
	"sync"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/btf"
	"github.com/cilium/ebpf/features"

	"github.com/utilcache/utilcache/internal/node/datapath"
)

// CheckQueues says why hits cannot heed the length of an interface's queue on this kernel, if so.
// They are then sent unmarked, and held back only when the queue refuses them.
func CheckQueues() error {
	_, err := kernelOffsets()
	return err
}

// kernelOffsets finds the way from an skb to its qdisc's backlog. CO-RE would do
// the same, but would keep a node from loading on a kernel that has no BTF.
var kernelOffsets = sync.OnceValues(func() (offsets datapath.Offsets, err error) {
	if err := features.HaveProgramHelper(ebpf.SchedCLS, asm.FnProbeReadKernel); err != nil {
		return offsets, fmt.Errorf("programs may not read the kernel's memory, as under lockdown: %w", err)
	}
	kernel, err := btf.LoadKernelSpec()
	if err != nil {
		return offsets, fmt.Errorf("the kernel does not describe its types: %w", err)
	}
	find := func(path string) (offset, size uint32) {
		name, fields, _ := strings.Cut(path, ".")
		var s *btf.Struct
		if typeErr := kernel.TypeByName(name, &s); typeErr != nil {
			err = errors.Join(err, typeErr)
			return 0, 0
		}
		offset, found := offsetOf(s, fields)
		if !found {
			err = errors.Join(err, fmt.Errorf("the kernel has no %s", path))
		}
		return offset, s.Size
	}
	offsets.SkbDev, _ = find("sk_buff.dev")
	offsets.DevQueues, _ = find("net_device._tx")
	offsets.DevQueueCount, _ = find("net_device.real_num_tx_queues")
	offsets.QueueQdisc, offsets.QueueSize = find("netdev_queue.qdisc")
	offsets.QdiscBacklog, _ = find("Qdisc.qstats.backlog")
	offsets.QdiscBytes, _ = find("Qdisc.bstats.bytes")
	if err != nil {
		return datapath.Offsets{}, err
	}
	return offsets, nil
})

// offsetOf follows field names, with dots between, through members that have no name too.
func offsetOf(t btf.Type, path string) (uint32, bool) {
	if path == "" {
		return 0, true
	}
	var members []btf.Member
	switch t := btf.UnderlyingType(t).(type) {
	case *btf.Struct:
		members = t.Members
	case *btf.Union:
		members = t.Members
	}
	for _, m := range members {
		name, rest, _ := strings.Cut(path, ".")
		if m.Name == "" {
			rest = path
		} else if m.Name != name {
			continue
		}
		if offset, found := offsetOf(m.Type, rest); found {
			return m.Offset.Bytes() + offset, true
		}
	}
	return 0, false
}
