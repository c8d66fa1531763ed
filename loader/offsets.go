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

type queueOffsets struct {
	qdisc datapath.Offsets
	xps   datapath.XpsOffsets
}

// kernelOffsets finds the way from an skb to its qdisc's backlog. CO-RE would do
// the same, but would keep a node from loading on a kernel that has no BTF.
var kernelOffsets = sync.OnceValues(func() (offsets queueOffsets, err error) {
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
	offsets.qdisc.SkbDev, _ = find("sk_buff.dev")
	offsets.qdisc.DevQueues, _ = find("net_device._tx")
	offsets.qdisc.DevQueueCount, _ = find("net_device.real_num_tx_queues")
	offsets.qdisc.QueueQdisc, offsets.qdisc.QueueSize = find("netdev_queue.qdisc")
	offsets.qdisc.QdiscBacklog, _ = find("Qdisc.qstats.backlog")
	offsets.qdisc.QdiscBytes, _ = find("Qdisc.bstats.bytes")
	if err != nil {
		return queueOffsets{}, err
	}
	offsets.xps.DevMaps, _ = find("net_device.xps_maps") // the first is by CPU
	offsets.xps.MapsClasses, _ = find("xps_dev_maps.num_tc")
	offsets.xps.MapsByCpu, _ = find("xps_dev_maps.attr_map")
	offsets.xps.MapLen, _ = find("xps_map.len")
	offsets.xps.MapQueues, _ = find("xps_map.queues")
	if err != nil { // built without CONFIG_XPS
		return queueOffsets{qdisc: offsets.qdisc}, nil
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
