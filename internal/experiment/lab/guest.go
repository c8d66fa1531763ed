package lab

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"runtime"
	"time"

	"github.com/utilcache/utilcache/internal/base/hostmem"
	"github.com/utilcache/utilcache/internal/base/printable"
	"github.com/utilcache/utilcache/internal/base/vm"
	"github.com/utilcache/utilcache/internal/experiment/scenario"
)

// guestModules are what a site needs of a kernel. From Linux 6.6, tcx takes the place of the last two.
var guestModules = []string{"veth", "af_packet", "sch_ingress", "cls_bpf"}

// guestSilence is longer than a host's: an emulated guest has one CPU, which its kernel keeps while it makes a large map.
const guestSilence = 5 * time.Minute

// ServeGuest is Serve for a guest. That ends with the lab's process, so it may wait for ever for one that is only suspended.
func ServeGuest(host io.ReadWriter) error {
	return serve(context.Background(), host, nil, math.MaxInt64)
}

// OnGuest is OnHosts with one host: a guest that boots for the sweep, and whose init must call ServeGuest.
// Inputs are read and results written here, so the guest needs no file system of ours.
func OnGuest(parent context.Context, kernel vm.Kernel, sweep *scenario.Sweep, log io.Writer, run func(context.Context, *Hosts) error) error {
	memory, err := guestMemory(parent, sweep)
	if err != nil {
		return err
	}
	how := "with KVM"
	if !kernel.KVM() {
		how = "in emulation, which is slow, since this user has no KVM"
	}
	fmt.Fprintf(log, "booting %s %s\n", printable.Line(kernel.Image), how)
	guest, err := vm.Machine{Kernel: kernel, MiB: int(memory) >> 20, CPUs: min(runtime.NumCPU(), 8)}.Start(parent, guestModules...)
	if err != nil {
		return err
	}
	ctx, lose := context.WithCancelCause(parent)
	defer lose(nil)
	r := newRemote("the guest", guest, guestSilence, lose)
	if sweep.First.Traced() {
		err = r.sendTrace(ctx, sweep)
	}
	if err == nil {
		err = run(ctx, &Hosts{remotes: []*remote{r}})
	}
	_, lost := errors.AsType[lostError](context.Cause(ctx))
	switch why := guest.Stop(); {
	case err == nil:
		return nil
	case lost && r.conn.idleFor(guestSilence):
		return fmt.Errorf("the guest has not answered for %v, so it was ended: %w", guestSilence, why)
	case lost:
		return fmt.Errorf("the guest has ended: %w", why)
	case parent.Err() != nil:
		return parent.Err()
	}
	return err
}

// guestMemory returns the bytes with which a guest takes the sweep's largest run. QEMU takes only those that it touches.
func guestMemory(ctx context.Context, sweep *scenario.Sweep) (float64, error) {
	const system = 512 << 20 // the kernel, this program, and the verifier at work
	var nodes, trace float64
	for _, policy := range sweep.Options.Policies {
		for _, v := range sweep.Variants {
			nodes = max(nodes, divide(v.Largest(), policy, Options{}).shares[sender].Bytes)
		}
	}
	if sweep.First.Traced() {
		if err := sweep.CopyTrace(ctx, writerFunc(func(data []byte) error { trace += float64(len(data)); return nil })); err != nil {
			return 0, err
		}
	}
	// A site takes three quarters of what is free, and a tmpfs half of all.
	need := nodes + sweep.Kept()
	return system + 1.5*need + 2*trace, hostmem.Fit("the guest", system+need+trace, "use fewer contents or slots")
}
