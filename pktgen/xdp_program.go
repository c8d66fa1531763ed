package pktgen

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/base/headers"
	"github.com/utilcache/utilcache/ndn"
)

// word is a test of two bytes of a frame.
type word struct {
	offset      int
	mask, value uint16
}

func equal(offset int, b []byte) (words []word) {
	for i := 0; i < len(b); i += 2 {
		words = append(words, word{offset + i, 0xffff, binary.BigEndian.Uint16(b[i:])})
	}
	return words
}

// patterns describes the face's frames: each passes every test of some pattern.
func (f *framing) patterns() (all [][]word) {
	if !f.local.IsValid() {
		common := []word{{12, 0xffff, ndn.EtherType}}
		if f.remote.MAC[0]&1 == 0 {
			return [][]word{slices.Concat(common, equal(6, f.remote.MAC[:]), equal(0, f.mac[:])),
				slices.Concat(common, equal(6, f.remote.MAC[:]), equal(0, groupMAC[:]))}
		}
		return [][]word{slices.Concat(common, equal(0, f.mac[:])), slices.Concat(common, equal(0, f.remote.MAC[:]))}
	}
	common := []word{{12, 0xffff, unix.ETH_P_IPV6}, {20, 0xff00, unix.IPPROTO_UDP << 8}}
	if f.local.Addr().Is4() {
		// No options, and not a fragment.
		common = []word{{12, 0xffff, unix.ETH_P_IP}, {14, 0xff00, 0x4500}, {20, 0x3fff, 0}, {22, 0x00ff, unix.IPPROTO_UDP}}
	}
	udp, local := f.headerLen()-headers.UDP, f.local.Addr().AsSlice()
	common = append(common, equal(udp-len(local), local)...)
	if remote := f.remote.UDP; remote.IsValid() {
		common = append(common, equal(udp-2*len(local), remote.Addr().AsSlice())...)
		common = append(common, word{udp, 0xffff, remote.Port()})
	}
	for i := range f.flows {
		all = append(all, append([]word{{udp + 2, 0xffff, f.local.Port() + uint16(i)}}, common...))
	}
	return all
}

// redirector sends the face's frames to their queue's socket, and passes the rest.
func (f *framing) redirector(sockets *ebpf.Map) asm.Instructions {
	const (
		data, dataEnd, rxQueue = 0, 4, 16 // in struct xdp_md
		pass                   = 2
	)
	patterns := f.patterns()
	label := func(pattern int) string { return fmt.Sprint("pattern", pattern) }
	program := asm.Instructions{
		asm.LoadMem(asm.R2, asm.R1, data, asm.Word),
		asm.LoadMem(asm.R3, asm.R1, dataEnd, asm.Word),
		asm.Mov.Reg(asm.R4, asm.R2),
		asm.Add.Imm(asm.R4, int32(f.headerLen())),
		asm.JGT.Reg(asm.R4, asm.R3, label(len(patterns))),
	}
	for i, pattern := range patterns {
		first := len(program)
		for _, w := range pattern {
			program = append(program,
				asm.LoadMem(asm.R4, asm.R2, int16(w.offset), asm.Half),
				asm.And.Imm(asm.R4, int32(networkOrder(w.mask))),
				asm.JNE.Imm(asm.R4, int32(networkOrder(w.value)), label(i+1)))
		}
		program[first] = program[first].WithSymbol(label(i))
		program = append(program, asm.Ja.Label("redirect"))
	}
	return append(program,
		asm.Mov.Imm(asm.R0, pass).WithSymbol(label(len(patterns))),
		asm.Return(),
		asm.LoadMem(asm.R2, asm.R1, rxQueue, asm.Word).WithSymbol("redirect"),
		asm.LoadMapPtr(asm.R1, sockets.FD()),
		asm.Mov.Imm(asm.R3, pass), // if the queue has no socket
		asm.FnRedirectMap.Call(),
		asm.Return())
}

// attach uses a BPF link, which cannot displace a program and ends with its descriptor.
func (d *xdpDevice) attach(index, queues int) (*ebpf.Map, XDPMode, error) {
	sockets, err := ebpf.NewMap(&ebpf.MapSpec{Name: "pktgen", Type: ebpf.XSKMap, KeySize: 4, ValueSize: 4, MaxEntries: uint32(queues)})
	if err != nil {
		return nil, "", err
	}
	d.held = append(d.held, sockets)
	program, err := ebpf.NewProgram(&ebpf.ProgramSpec{Name: "pktgen", Type: ebpf.XDP, Instructions: d.redirector(sockets), License: "Dual MIT/GPL"})
	if err != nil {
		return nil, "", err
	}
	defer program.Close()
	mode := xdpCopy
	attached, errDriver := link.AttachXDP(link.XDPOptions{Program: program, Interface: index, Flags: link.XDPDriverMode})
	// Drivers refuse in many ways: no XDP at all, too large an MTU, too few queues.
	if errDriver != nil {
		mode = xdpGeneric
		attached, err = link.AttachXDP(link.XDPOptions{Program: program, Interface: index, Flags: link.XDPGenericMode})
	}
	if errors.Is(err, unix.EBUSY) || errors.Is(err, unix.EEXIST) {
		return nil, "", errors.New("the interface already has an XDP program, which is left alone")
	} else if err != nil {
		return nil, "", fmt.Errorf("attach the XDP program: %w", errors.Join(errDriver, err))
	}
	d.held = append(d.held, attached)
	return sockets, mode, nil
}
