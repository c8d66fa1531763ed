package bench

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"

	"github.com/utilcache/utilcache/agent"
	"github.com/utilcache/utilcache/internal/base/faceuri"
	"github.com/utilcache/utilcache/internal/base/policies"
	"github.com/utilcache/utilcache/internal/measure/forwarder"
	"github.com/utilcache/utilcache/internal/netlab"
	"github.com/utilcache/utilcache/loader"
	"github.com/utilcache/utilcache/ndn"
	"github.com/utilcache/utilcache/pktgen"
)

// site is a namespace for whatever is measured, and plain veths to it from one for
// the generator. The zero value is ready for use: its first link makes the namespaces.
type site struct {
	inside, outside *netlab.Namespace
	links           byte
	closers         []func() error
}

func (s *site) onClose(closer func() error) { s.closers = append(s.closers, closer) }

func (s *site) close() (err error) {
	for _, closer := range slices.Backward(s.closers) {
		err = errors.Join(err, closer())
	}
	return err
}

type link struct {
	near, far     *netlab.Interface
	nearIP, farIP netip.Addr
}

func (s *site) namespaces() (err error) {
	for _, ns := range []**netlab.Namespace{&s.inside, &s.outside} {
		if *ns == nil {
			if *ns, err = netlab.New(); err != nil {
				return err
			}
			s.onClose((*ns).Close)
		}
	}
	return nil
}

func (s *site) link(mtu int) (l link, err error) {
	if err := s.namespaces(); err != nil {
		return l, err
	}
	s.links++
	name := fmt.Sprint("link", s.links)
	l.nearIP = netip.AddrFrom4([4]byte{198, 18, s.links, 1})
	l.farIP = l.nearIP.Next()
	l.near, l.far, err = netlab.Veth(
		netlab.End{Namespace: s.inside, Name: name, MAC: nodeMAC, Addrs: []netip.Prefix{netip.PrefixFrom(l.nearIP, 24)}},
		netlab.End{Namespace: s.outside, Name: name, MAC: peerMACs[down], Addrs: []netip.Prefix{netip.PrefixFrom(l.farIP, 24)}}, mtu)
	return l, err
}

// face is the link's far end, as a node sees it.
func (l link) face(udp bool) agent.Face {
	f := agent.Face{Name: l.near.Name, Interface: l.near.Name, Remote: faceuri.Ether(l.far.MAC)}
	if udp {
		f.Remote = faceuri.UDP(netip.AddrPortFrom(l.farIP, ndn.UDPPort))
	}
	return f
}

// toFar is the face by which the link's far end gets UDP.
func (l link) toFar() loader.Face {
	return loader.Face{
		LocalMAC: l.far.MAC, Local: netip.AddrPortFrom(l.farIP, ndn.UDPPort),
		RemoteMAC: l.near.MAC, Remote: netip.AddrPortFrom(l.nearIP, ndn.UDPPort),
	}
}

// port makes a link, and opens a port at its far end.
func (s *site) port(mtu int, udp bool) (l link, port pktgen.Port, err error) {
	if l, err = s.link(mtu); err != nil {
		return l, nil, err
	}
	err = s.outside.Do(func() (err error) {
		if udp {
			// Interests cross the socket in batches, and are segmented before the veth.
			if err := s.outside.Netlink().LinkSetGSOMaxSegs(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: l.far.Index}}, 1); err != nil {
				return err
			}
			port, err = pktgen.OpenUDPSegmented(netip.AddrPortFrom(l.farIP, ndn.UDPPort), netip.AddrPortFrom(l.nearIP, ndn.UDPPort))
		} else {
			port, err = pktgen.OpenEthernet(l.far.Name, nodeMAC)
		}
		return err
	})
	if err == nil {
		s.onClose(port.Close)
	}
	return l, port, err
}

func (s *site) start(config agent.Config) (node *agent.Agent, err error) {
	err = s.inside.Do(func() (err error) {
		node, err = agent.Start(config, agent.Options{})
		return err
	})
	if err == nil {
		s.onClose(node.Close)
	}
	return node, err
}

// forwarder starts one, with a route to the far end of a link.
func (s *site) forwarder(ctx context.Context, program forwarder.Program, prefix ndn.Name, upstream link) (*forwarder.Forwarder, error) {
	f, err := forwarder.Start(ctx, s.inside, program)
	if err != nil {
		return nil, err
	}
	s.onClose(f.Close)
	return f, f.Route(ctx, prefix.String(), upstream.face(true).Remote)
}

// transit is a consumer and a running producer, on either side of whatever is in the site.
type transit struct {
	down, up link
	consumer pktgen.Port
	producer *pktgen.Producer
}

func cacheUnder(policy string) agent.Cache {
	if policies.IsFile(policy) {
		return agent.Cache{PolicyFile: policy}
	}
	return agent.Cache{Policy: policy}
}

// routing describes a router between the two.
func (t transit) routing(policy string, udp bool) agent.Config {
	return agent.Config{
		Cache:  cacheUnder(policy),
		Faces:  []agent.Face{t.down.face(udp), t.up.face(udp)},
		Routes: []agent.Route{{Prefix: "/", Face: t.up.near.Name}},
	}
}

// frontCache describes one on some links.
func frontCache(policy string, links ...link) agent.Config {
	config := agent.Config{Cache: cacheUnder(policy)}
	for _, l := range links {
		config.Front.Interfaces = append(config.Front.Interfaces, l.near.Name)
	}
	return config
}

func (s *site) transit(v variant, udp bool) (t transit, err error) {
	mtu := v.mtu()
	var upstream pktgen.Port
	if t.down, t.consumer, err = s.port(mtu, udp); err != nil {
		return t, err
	}
	if t.up, upstream, err = s.port(mtu, udp); err != nil {
		return t, err
	}
	if t.producer, err = pktgen.NewProducer(pktgen.ProducerConfig{Size: len(v.generated().Content)}); err != nil {
		return t, err
	}
	ctx, stop := context.WithCancel(context.Background())
	served := make(chan error)
	go func() { served <- t.producer.Run(ctx, upstream) }()
	s.onClose(func() error {
		stop()
		return <-served
	})
	return t, nil
}

// generated is the Data that pktgen's producer makes for name 0.
func (v variant) generated() ndn.Data {
	data := ndn.Data{Name: pktgen.AppendID(v.prefix(), 0)}
	data.Content = pktgen.AppendContent(nil, data.Name, v.contentSize(data))
	return data
}
