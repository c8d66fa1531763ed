package bench

import (
	"errors"
	"io"
	"net"
	"net/netip"
	"time"
)

// otherTraffic compares TCP into a host across a veth that has a default front cache with TCP across one that has none.
func otherTraffic() measurement {
	return measurement{cases("Mbit/s", "veth-tcp"), func(r *run) error {
		cached, errCached := r.link(1500)
		plain, err := r.link(1500)
		if err := errors.Join(errCached, err); err != nil {
			return err
		}
		if _, err := r.start(frontCache("", cached)); err != nil {
			return err
		}
		return r.repeat(func() error {
			baseline, errBaseline := r.stream(plain)
			value, err := r.stream(cached)
			r.cases[0].add(value, baseline)
			return errors.Join(errBaseline, err)
		})
	}}
}

// stream sends by a new connection for one round, and returns the Mbit/s that arrived.
func (s *site) stream(l link) (float64, error) {
	var listener *net.TCPListener
	var sender net.Conn
	if err := s.inside.Do(func() (err error) {
		listener, err = net.ListenTCP("tcp4", net.TCPAddrFromAddrPort(netip.AddrPortFrom(l.nearIP, 0)))
		return err
	}); err != nil {
		return 0, err
	}
	defer listener.Close()
	if err := s.outside.Do(func() (err error) {
		sender, err = net.DialTimeout("tcp4", listener.Addr().String(), fetchLimit)
		return err
	}); err != nil {
		return 0, err
	}
	receiver, err := listener.Accept()
	if err != nil {
		return 0, errors.Join(err, sender.Close())
	}
	defer receiver.Close()

	const chunk = 128 << 10
	start, sent := time.Now(), make(chan error, 1)
	go func() {
		var err error
		for block := make([]byte, chunk); err == nil && time.Since(start) < vethRound; {
			_, err = sender.Write(block)
		}
		sent <- errors.Join(err, sender.Close())
	}()
	total := 0
	for block := make([]byte, chunk); err == nil; {
		var n int
		n, err = receiver.Read(block)
		total += n
	}
	if !errors.Is(err, io.EOF) {
		return 0, err
	}
	return 8e-6 * float64(total) / time.Since(start).Seconds(), <-sent
}
