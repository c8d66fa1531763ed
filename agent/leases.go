package agent

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/base/echo"
	"github.com/utilcache/utilcache/internal/base/hostpolicy"
	"github.com/utilcache/utilcache/loader"
)

const (
	// A probe may have to wait for ARP or neighbour discovery, and so many datagrams with it.
	probePatience = 1500 * time.Millisecond
	probePoll     = 5 * time.Millisecond
	mostWaiting   = 1024
)

// A leaser follows the host's policy, and has the host's stack judge a router's UDP peers.
// It outlasts reloads, since leases do not.
type leaser struct {
	host      *host
	log       *slog.Logger
	reader    *hostpolicy.Reader
	receivers []*echo.Receiver // for IPv4 and, if the kernel has it, IPv6
	wake      chan struct{}
	changed   chan struct{} // what explain returns
	loop      *loop
	workers   sync.WaitGroup

	mu sync.Mutex
	leased
	policy   hostpolicy.Policy
	lastRead time.Time
	waiting  int // datagrams whose probes have not come through
	verdicts
}

// leased is the node that a leaser works for, and what it must know of the faces.
type leased struct {
	node    *loader.Node // nil while there is none that honours the policy
	router  bool
	ports   []uint16
	devices []int       // by face, the one by which it is routed
	vrfs    map[int]int // by device; no other kind of master has UDP faces on its ports
	stack   []int       // every device that the faces' frames pass
}

func (a *Agent) leased(node *loader.Node, tables loader.Config) leased {
	if !tables.HonoursPolicy() {
		return leased{}
	}
	l := leased{node: node, router: !tables.IsFront() || tables.Follow || len(tables.Routes) > 0, ports: tables.LocalPorts()}
	l.locate(a.faces)
	return l
}

func (l *leased) locate(faces []face) {
	l.devices, l.stack, l.vrfs = make([]int, len(faces)), nil, map[int]int{}
	seen := map[int]bool{}
	for i := range faces {
		f := &faces[i]
		if l.devices[i] = f.Ifindex; f.routedBy != 0 {
			l.devices[i] = f.routedBy
		}
		l.vrfs[l.devices[i]] = f.master
		if !seen[f.Ifindex] && !f.detached && (f.Open || f.isUDP()) {
			seen[f.Ifindex], l.stack = true, append(l.stack, f.stack()...)
		}
	}
}

func newLeaser(h *host, log *slog.Logger) *leaser {
	return &leaser{host: h, log: log, wake: make(chan struct{}, 1), changed: make(chan struct{}, 1)}
}

// open gets what a node needs and no earlier one did. The thread must be in the host's namespace.
func (l *leaser) open(next leased) (err error) {
	if l.reader == nil {
		if l.reader, err = hostpolicy.Open(); err != nil {
			return err
		}
		l.loop = startLoop(l.follow)
	}
	for family := len(l.receivers); next.router && family < 2; family++ {
		r, err := echo.Listen(family)
		if errors.Is(err, unix.EAFNOSUPPORT) {
			break
		} else if err != nil {
			return err
		}
		l.receivers = append(l.receivers, r)
		l.workers.Go(func() {
			for batch, err := r.Read(); err == nil; batch, err = r.Read() {
				l.answer(batch)
			}
		})
	}
	fds := [2]int{-1, -1}
	for family, r := range l.receivers {
		fds[family] = r.FD
	}
	return next.node.SetLeaseSockets(fds)
}

// handOver has attach put a node to work. The node knows the policy before its first packet, and
// its next hops have their leases before it takes over from another.
func (l *leaser) handOver(next leased, attach func(atEgress func()) error) (err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	was := l.leased
	defer func() {
		if err != nil {
			l.leased = was
		}
	}()
	if l.leased = next; next.node != nil {
		if err := l.open(next); err != nil {
			return err
		}
		if err := errors.Join(l.readPolicy(), next.node.Vouch(l.hostPolicy())); err != nil {
			l.log.Error(leaseTrouble, "error", err)
		}
	}
	if err := attach(func() { _ = l.renew() }); err != nil { // the loop reports what persists
		return err
	}
	l.verdicts = verdicts{}
	_ = l.renew() // for what the earlier node has forwarded since, before its Data is echoed
	notify(l.wake)
	return nil
}

// moved is told of faces that have changed.
func (l *leaser) moved(faces []face) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.locate(faces)
	notify(l.wake)
}

// replaceFaces has replace give the node other faces, and their next hops a lease before any route leads to them.
func (l *leaser) replaceFaces(faces []face, ports []uint16, renumbered bool, replace func() error) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if err := replace(); err != nil || l.node == nil {
		return err
	}
	l.ports = loader.Config{Ports: ports, Faces: datapathFaces(faces)}.LocalPorts()
	if l.locate(faces); renumbered {
		l.verdicts = verdicts{}
	}
	_ = l.renew() // the loop reports what persists
	return nil
}

func notify(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

const leaseTrouble = "cannot follow the host's policy"

func (l *leaser) follow(ctx context.Context) {
	trouble := complaint{log: l.log, what: leaseTrouble}
	for {
		period := pollPeriod
		l.mu.Lock()
		if l.node != nil {
			var err error
			was := l.hostPolicy()
			if time.Since(l.lastRead) > pollPeriod-loader.VouchPeriod/2 {
				err = l.readPolicy()
			}
			if l.hostPolicy() != was { // twice, since faces begin to wait between the probes and the change
				err = errors.Join(err, l.renew())
			}
			trouble.report(errors.Join(err, l.renew(), l.judge()))
			if l.policy.Filter != "" {
				period = loader.VouchPeriod
			}
		}
		l.mu.Unlock()
		select {
		case <-ctx.Done():
			return
		case <-l.wake:
		case <-time.After(period - time.Since(epoch)%period):
		}
	}
}

func (l *leaser) readPolicy() error {
	policy, err := l.reader.Read(l.ports, l.stack)
	if l.lastRead = time.Now(); policy == l.policy {
		return err
	}
	switch l.policy = policy; l.hostPolicy() {
	case loader.PolicyUnleasable:
		l.log.Warn("no UDP peer is served: a rule names an NDN port, and may treat one peer's packets differently", "rule", policy.Unleasable)
	case loader.PolicyLeased:
		l.log.Info("UDP peers are served by leases, as the host's policy allows", "found", policy.Filter)
	default:
		l.log.Info("the host no longer has a policy, so UDP peers need no leases")
	}
	notify(l.changed)
	return err
}

func (l *leaser) hostPolicy() loader.HostPolicy {
	switch {
	case l.policy.Unleasable != "":
		return loader.PolicyUnleasable
	case l.policy.Filter != "":
		return loader.PolicyLeased
	default:
		return loader.PolicyNone
	}
}

// renew probes first, so that a policy that has just come finds the next hops leased.
func (l *leaser) renew() (err error) {
	if l.node == nil {
		return nil
	}
	if l.router && l.hostPolicy() == loader.PolicyLeased {
		var due []loader.OnDemandFace
		if due, err = l.node.LeasesDue(); len(due) > 0 {
			err = errors.Join(err, l.send(func(s *echo.Sender) {
				for _, g := range due {
					l.probe(s, echo.Flow{Local: g.Local, Remote: g.Remote, Device: l.devices[g.Face]})
				}
			}))
		}
	}
	return errors.Join(err, l.node.Vouch(l.hostPolicy()))
}

func (l *leaser) send(use func(*echo.Sender)) error {
	return l.host.enter(func() error {
		s := echo.Sender{Priority: loader.LeasePriority}
		defer s.Close()
		use(&s)
		return nil
	})
}

// probe reports whether the stack took the probe. If not, the lease lapses, which is all that need happen.
func (l *leaser) probe(s *echo.Sender, f echo.Flow) bool {
	f.VRF = l.vrfs[f.Device]
	err := s.Probe(f)
	l.notePort(f.Local.Port(), errors.Is(err, echo.ErrPortTaken))
	return err == nil
}

// answer echoes what the host's policy has let in. A probe goes first, to show that the
// echo will come to the datapath and not to the peer, as it would through IPsec.
func (l *leaser) answer(batch []echo.Datagram) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.node == nil {
		return
	}
	_ = l.send(func(s *echo.Sender) { // renew reports the same failure
		for _, d := range batch {
			switch probed := time.Now(); {
			case !l.probe(s, d.Flow):
			case l.node.LeasedSince(d.Local, d.Remote, probed):
				_ = s.Echo(d) // one that a rule stops is lost, as the rule says
			case l.waiting < mostWaiting:
				l.waiting++
				l.workers.Go(func() { l.await(d, probed) })
			}
		}
	})
}

// await echoes a datagram once its probe has come through, if it does.
func (l *leaser) await(d echo.Datagram, probed time.Time) {
	for done := false; !done; {
		time.Sleep(min(max(probePoll, time.Since(probed)/8), 10*probePoll))
		l.mu.Lock()
		leased := l.node != nil && l.node.LeasedSince(d.Local, d.Remote, probed)
		if leased {
			_ = l.send(func(s *echo.Sender) { _ = s.Echo(d) }) // as in answer
		}
		if done = leased || l.node == nil || time.Since(probed) > probePatience; done {
			l.waiting--
		}
		l.mu.Unlock()
	}
}

// stop leaves the datapath to its known peers. A nil leaser has stopped.
func (l *leaser) stop() {
	if l == nil {
		return
	}
	l.loop.stop()
	l.mu.Lock()
	if l.node != nil {
		_ = l.node.SetLeaseSockets([2]int{-1, -1}) // closing them does the same, but for what is on its way
	}
	leasing := l.node != nil && l.router && l.policy.Filter != ""
	l.mu.Unlock()
	if leasing {
		time.Sleep(4 * probePoll) // for that
	}
	for _, r := range l.receivers {
		r.Close()
	}
	l.mu.Lock()
	l.leased = leased{}
	l.mu.Unlock()
	l.workers.Wait()
	l.reader.Close()
}
