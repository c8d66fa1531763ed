package pktgen

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/base/headers"
)

// xdpPort sends on the first of its queues, and reads them all.
type xdpPort struct {
	device *xdpDevice
	flow   int
	from   headers.End
	queues []*xsk
	turn   int // the queue to read first, so that none starves
	inbox  inbox
	polled []unix.PollFd

	// Close takes both locks, since it unmaps what Send and Receive use.
	sending, receiving sync.Mutex
	closed             bool
}

func newXDPPort(d *xdpDevice, flow int, queues []*xsk) (*xdpPort, error) {
	eventfd, err := unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK)
	if err != nil {
		return nil, fmt.Errorf("eventfd: %w", err)
	}
	p := &xdpPort{device: d, flow: flow, queues: queues, inbox: inbox{eventfd: eventfd}}
	p.from = headers.End{MAC: d.mac, UDP: netip.AddrPortFrom(d.local.Addr(), d.local.Port()+uint16(flow))}
	p.polled = []unix.PollFd{{Fd: int32(eventfd), Events: unix.POLLIN}}
	for _, s := range queues {
		p.polled = append(p.polled, unix.PollFd{Fd: int32(s.fd), Events: unix.POLLIN})
	}
	return p, nil
}

func (p *xdpPort) MTU() int { return p.device.mtu }

func (p *xdpPort) Close() error {
	p.sending.Lock()
	defer p.sending.Unlock()
	p.receiving.Lock()
	defer p.receiving.Unlock()
	if p.closed {
		return os.ErrClosed
	}
	p.queues[0].drain()
	if p.closed = true; p.device.open.Add(-1) > 0 {
		return nil
	}
	return p.device.release()
}

func (p *xdpPort) Send(msgs []Message) error {
	p.sending.Lock()
	defer p.sending.Unlock()
	if p.closed {
		return fmt.Errorf("send: %w", os.ErrClosed)
	}
	for s, d := p.queues[0], p.device; len(msgs) > 0; {
		for ; len(msgs) > 0 && len(s.free) > 0; msgs = msgs[1:] {
			if size := len(msgs[0].Packet); size > d.mtu {
				return fmt.Errorf("send %d bytes: %w", size, unix.EMSGSIZE)
			} else if msgs[0].Peer.MAC == [6]byte{} && d.remote.MAC == [6]byte{} {
				return fmt.Errorf("send: %w", unix.EDESTADDRREQ)
			}
			addr := s.free[len(s.free)-1]
			s.free = s.free[:len(s.free)-1]
			*s.tx.step() = unix.XDPDesc{Addr: addr, Len: uint32(d.wrap(s.frames[addr:], &msgs[0], &p.from))}
		}
		for start := time.Now(); ; {
			done, err := s.flush()
			if errors.Is(err, unix.ENETDOWN) {
				return nil // the ring keeps what it holds for the link's return, and the rest is lost
			} else if err != nil {
				return fmt.Errorf("send: %w", err)
			}
			if done {
				break
			} else if time.Since(start) > sendPatience {
				return fmt.Errorf("send: the link takes no packets: %w", os.ErrDeadlineExceeded)
			}
		}
	}
	return nil
}

func (p *xdpPort) Receive(msgs []Message, wait time.Duration) (int, error) {
	p.receiving.Lock()
	defer p.receiving.Unlock()
	if p.closed {
		return 0, fmt.Errorf("receive: %w", os.ErrClosed)
	}
	if n := p.collect(msgs); n > 0 || wait <= 0 {
		return n, nil
	}
	// The thread itself waits: Go's poller would wake another, then hand over to this pinned one.
	for _, s := range p.queues {
		s.refill()
	}
	limit := unix.NsecToTimespec(int64(wait))
	if _, err := unix.Ppoll(p.polled, &limit, nil); err != nil && !errors.Is(err, unix.EINTR) {
		return 0, fmt.Errorf("receive: %w", err)
	}
	if p.polled[0].Revents != 0 {
		var count [8]byte
		_, _ = unix.Read(p.inbox.eventfd, count[:]) // only to reset it
	}
	return p.collect(msgs), nil
}

// collect takes what has come, and passes other flows' packets to their ports.
func (p *xdpPort) collect(msgs []Message) (n int) {
	p.turn++
	sources := len(p.queues) + 1
	for i := range sources {
		source := (p.turn + i) % sources
		if source == len(p.queues) {
			n += p.inbox.take(msgs[n:])
			continue
		}
		s := p.queues[source]
		s.refill()
		for left := s.rx.readable(); left > 0 && n < len(msgs); left-- {
			if flow := p.device.unwrap(s.take(), &msgs[n]); flow == p.flow {
				n++
			} else {
				p.device.ports[flow].inbox.put(&msgs[n])
			}
		}
	}
	return n
}

// inbox holds copies of a flow's packets that RSS sent to another port's queue.
// The XDP program cannot move them: a socket hears only its own queue.
type inbox struct {
	eventfd int // readable while there may be packets
	mu      sync.Mutex
	// The lists swap, and keep their buffers.
	incoming, reading []Message
	read              int
}

func (b *inbox) Close() error { return unix.Close(b.eventfd) }

func (b *inbox) put(msg *Message) {
	b.mu.Lock()
	n := len(b.incoming)
	if n < rxFrames { // beyond that it drops, as a full ring does
		if n == cap(b.incoming) {
			b.incoming = append(b.incoming, Message{})
		}
		b.incoming = b.incoming[:n+1]
		b.incoming[n] = Message{append(b.incoming[n].Packet[:0], msg.Packet...), msg.Peer}
	}
	b.mu.Unlock()
	if n == 0 {
		_, _ = unix.Write(b.eventfd, []byte{1, 0, 0, 0, 0, 0, 0, 0}) // fails only if it is readable already
	}
}

func (b *inbox) take(msgs []Message) int {
	if b.read == len(b.reading) {
		b.mu.Lock()
		b.incoming, b.reading, b.read = b.reading[:0], b.incoming, 0
		b.mu.Unlock()
	}
	n := copy(msgs, b.reading[b.read:])
	b.read += n
	return n
}
