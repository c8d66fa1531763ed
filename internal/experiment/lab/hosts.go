package lab

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"path/filepath"
	"slices"

	"github.com/utilcache/utilcache/internal/experiment/ansible"
	"github.com/utilcache/utilcache/internal/experiment/scenario"
)

// HostCommand is the subcommand that must call Serve.
const HostCommand = "lab-host"

// Hosts are those of an Ansible inventory, or one guest, each running Serve.
type Hosts struct {
	session *ansible.Session
	remotes []*remote // in the inventory's order
	nextVNI int
}

// OnHosts readies an inventory's hosts for a sweep, calls run, and leaves them as they were. If a host
// is lost, the context that run got ends, and the error names the host. Options go to ansible-playbook.
func OnHosts(parent context.Context, inventory string, options []string, sweep *scenario.Sweep, log io.Writer, run func(context.Context, *Hosts) error) error {
	session, err := ansible.Start(inventory, HostCommand, options)
	if err != nil {
		return err
	}
	defer session.Close()
	ctx, lose := context.WithCancelCause(parent)
	defer lose(nil)
	h := &Hosts{session: session, nextVNI: rand.IntN(vnis)}
	// Until all have started, it is Ansible that knows which host is at fault.
	if err := h.gather(parent, lose, log); err != nil {
		return err
	}
	if len(h.remotes) > 1 {
		if err = h.address(ctx); err == nil {
			err = h.survey(ctx, log)
		}
	}
	if err == nil && sweep.First.Traced() {
		err = h.remotes[sender].sendTrace(ctx, sweep)
	}
	if err == nil {
		if err = run(ctx, h); err != nil {
			err = h.explain(ctx, err)
		}
	}
	// A lost host is the cause of whatever else went wrong.
	if lost, ok := errors.AsType[lostError](context.Cause(ctx)); ok && err != nil {
		return h.explainLoss(lost)
	} else if err != nil && parent.Err() != nil {
		return parent.Err()
	}
	return err
}

func (h *Hosts) gather(ctx context.Context, lose context.CancelCauseFunc, log io.Writer) error {
	fmt.Fprintln(log, "copying utilcache to the hosts")
	for arrived := 0; arrived == 0 || arrived < len(h.remotes); arrived++ {
		host, err := h.session.Accept(ctx)
		if err != nil {
			return err
		}
		if h.remotes == nil {
			h.remotes = make([]*remote, len(host.All))
		}
		r := newRemote("host "+host.Name, host.Conn, silence, lose)
		r.Greeting, h.remotes[slices.Index(host.All, host.Name)] = host.Greeting, r
	}
	return nil
}

// explain looks for a host or a path that has failed, since either shows first as lost packets.
func (h *Hosts) explain(ctx context.Context, err error) error {
	if !errors.Is(err, errLosing) || len(h.remotes) == 1 {
		return err
	}
	return errors.Join(err, h.survey(ctx, io.Discard))
}

func (h *Hosts) explainLoss(lost lostError) error {
	if !lost.conn.idleFor(silence) {
		if complaint := h.session.Complaint(lost.Name); complaint != "" {
			return fmt.Errorf("%w: %s", lost, complaint)
		}
		return lost
	}
	var errs []error
	for _, r := range h.remotes {
		if r.conn.idleFor(silence / 2) {
			errs = append(errs, fmt.Errorf("host %s is lost: it has not answered for %d s", r.Name, r.conn.idle.Load()))
		}
	}
	if len(errs) == len(h.remotes) && len(errs) > 1 {
		errs = append(errs, errors.New("that is every host, so the fault may be in this machine's own network"))
	}
	return errors.Join(errs...)
}

func (h *Hosts) machines() (all []machine) {
	for _, r := range h.remotes {
		all = append(all, r)
	}
	return all
}

// vnis are those at which a range may start. They lie above the low ones that people choose, and leave room to 2²⁴.
const firstVNI, vnis = 1 << 20, 14 << 20

// tunnels returns each host's, with a new range of VNIs.
func (h *Hosts) tunnels(links int) (all []Tunnels) {
	for _, r := range h.remotes {
		all = append(all, Tunnels{r.peers, firstVNI + h.nextVNI})
	}
	h.nextVNI = (h.nextVNI + links) % vnis
	return all
}

func (r *remote) sendTrace(ctx context.Context, sweep *scenario.Sweep) error {
	return sweep.CopyTrace(ctx, writerFunc(func(data []byte) error {
		return tell(ctx, r, "Store", Chunk{filepath.Base(sweep.Options.Trace), data})
	}))
}

type writerFunc func([]byte) error

func (f writerFunc) Write(data []byte) (int, error) { return len(data), f(data) }
