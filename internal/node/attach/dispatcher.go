package attach

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"

	"github.com/utilcache/utilcache/internal/node/datapath"
)

// dispatcherPath is where the program array behind a claim's XDP link is pinned, if it has one. It is no claim's name.
func (a *Attachment) dispatcherPath(c claim) string {
	return a.opts.State.ClaimPath("dispatcher-" + c.String())
}

// dispatch runs prog by a tail call from a program that stays on the interface, for a driver that resets
// the link at each change of program. It calls install only if the claim's link has no such program yet.
func (a *Attachment) dispatch(c claim, prog *ebpf.Program, install func(*ebpf.Program) error) error {
	array, err := ebpf.LoadPinnedMap(a.dispatcherPath(c), nil)
	if err == nil {
		defer array.Close()
		return array.Put(uint32(0), prog)
	} else if !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if array, err = ebpf.NewMap(&ebpf.MapSpec{Name: "xdp_program", Type: ebpf.ProgramArray, KeySize: 4, ValueSize: 4, MaxEntries: 1}); err != nil {
		return fmt.Errorf("create the XDP dispatcher's array: %w", err)
	}
	defer array.Close()
	object, err := datapath.Spec()
	if err != nil {
		return err
	}
	const xdpPass = 2
	dispatcher, err := ebpf.NewProgram(&ebpf.ProgramSpec{
		// The kernel wants these to be the same in all the programs of an array.
		Type: ebpf.XDP, AttachType: object.Programs[xdpProgram].AttachType, Flags: object.Programs[xdpProgram].Flags,
		Name: "xdp_dispatch", License: "Dual MIT/GPL",
		Instructions: asm.Instructions{
			asm.LoadMapPtr(asm.R2, array.FD()), asm.Mov.Imm(asm.R3, 0), asm.FnTailCall.Call(),
			asm.Mov.Imm(asm.R0, xdpPass), asm.Return(),
		},
	})
	if err != nil {
		return fmt.Errorf("load the XDP dispatcher: %w", err)
	}
	defer dispatcher.Close()
	if err := array.Put(uint32(0), prog); err != nil {
		return fmt.Errorf("fill the XDP dispatcher's array: %w", err)
	}
	if err := install(dispatcher); err != nil {
		return err
	}
	// Last, so that a pinned array is always one in use. After a crash before this the kernel empties it, and TC serves.
	return array.Pin(a.dispatcherPath(c))
}
