package agent

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/utilcache/utilcache/internal/base/faceuri"
	"github.com/utilcache/utilcache/loader"
	"github.com/utilcache/utilcache/ndn"
)

// lookupPatience lets a second name server answer after the usual 5 s for the first.
const lookupPatience = 8 * time.Second

// remoteHost returns the host name in a face's remote, if it has one. Its
// network is "ip" where neither end of the face settles the family.
func (f Face) remoteHost() (host faceuri.Host, ok bool) {
	if host, ok = faceuri.ParseHost(f.Remote, ndn.UDPPort); ok && host.Network == "ip" {
		fits := func(unspecified netip.Addr) bool {
			local, ok := faceuri.ParseUDP(f.Local, unspecified, ndn.UDPPort)
			return ok && local.Addr().Is4() == unspecified.Is4()
		}
		if !fits(netip.IPv6Unspecified()) {
			host.Network = "ip4"
		} else if !fits(netip.IPv4Unspecified()) {
			host.Network = "ip6"
		}
	}
	return host, ok
}

// unresolvedEnd stands for a host until findRemote has looked it up.
func unresolvedEnd(host faceuri.Host) netip.AddrPort {
	if host.Network == "ip6" {
		return netip.AddrPortFrom(netip.IPv6Unspecified(), host.Port)
	}
	return netip.AddrPortFrom(netip.IPv4Unspecified(), host.Port)
}

// findRemote gives f the address of the host that config names, if it names one.
// A face keeps its earlier address while the name still has it, or no server answers.
func (a *Agent) findRemote(config Face, f *loader.Face, earlier []face) error {
	host, ok := config.remoteHost()
	if !ok {
		return nil
	}
	var had netip.Addr
	if i := slices.IndexFunc(earlier, func(old face) bool { h, _ := old.config.remoteHost(); return h == host }); i >= 0 {
		had = earlier[i].Remote.Addr()
	}
	addrs, err := a.host.lookUpName(host)
	if dns, ok := errors.AsType[*net.DNSError](err); ok && !dns.IsNotFound && had.IsValid() {
		a.log.Warn("cannot resolve the face's host, so it keeps its address", "face", config.Name, "address", had, "error", err)
		addrs = []netip.Addr{had}
	} else if err != nil {
		return fmt.Errorf("cannot resolve %s (%w); correct the name, add it to /etc/hosts, or give an address", host.Name, err)
	}
	addr := had
	if !slices.Contains(addrs, had) {
		fit := slices.DeleteFunc(slices.Clone(addrs), func(addr netip.Addr) bool {
			return addr.IsUnspecified() || !usable(netip.AddrPortFrom(addr, host.Port))
		})
		if len(fit) == 0 && slices.ContainsFunc(addrs, netip.Addr.IsLoopback) {
			return fmt.Errorf("%s is %v: %s", host.Name, addrs, noLoopback)
		} else if len(fit) == 0 {
			return fmt.Errorf("%s is %v, and a face needs a unicast address; correct the name, or give an address", host.Name, addrs)
		}
		addr = slices.MinFunc(fit, func(x, y netip.Addr) int { return cmp.Compare(x.BitLen(), y.BitLen()) })
		a.log.Info("resolved", "face", config.Name, "host", host.Name, "address", addr)
	}
	f.Remote = netip.AddrPortFrom(addr, host.Port)
	return parseLocal(config, f)
}

// lookUpName asks from the host's namespace, which the resolver's own goroutines are not in.
func (h *host) lookUpName(host faceuri.Host) ([]netip.Addr, error) {
	ctx, cancel := context.WithTimeout(context.Background(), lookupPatience)
	defer cancel()
	resolver := net.Resolver{PreferGo: true, Dial: func(ctx context.Context, network, server string) (conn net.Conn, err error) {
		err = h.enter(func() (err error) {
			conn, err = new(net.Dialer).DialContext(ctx, network, server)
			return err
		})
		return conn, err
	}}
	addrs, err := resolver.LookupNetIP(ctx, host.Network, host.Name)
	for i, addr := range addrs {
		addrs[i] = addr.Unmap().WithZone("")
	}
	return addrs, err
}
