package linerate

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/safchain/ethtool"

	"github.com/utilcache/utilcache/pktgen"
)

// Line is an Ethernet link.
type Line struct {
	Speed float64 // bits a second
	MTU   int
	IP    netip.Addr // of either end; zero on an Ethernet face
}

// LineOf describes an interface's link. With a speed of 0, it asks the driver.
func LineOf(iface string, speed float64) (Line, error) {
	dev, err := net.InterfaceByName(iface)
	if err != nil {
		return Line{}, fmt.Errorf("interface %q: %w", iface, cmp.Or(errors.Unwrap(err), err))
	}
	if speed == 0 {
		if speed, err = driverSpeed(iface); err != nil {
			return Line{}, fmt.Errorf("the speed of %s is unknown, so give --line-speed: %w", iface, err)
		}
	}
	return Line{Speed: speed, MTU: dev.MTU}, nil
}

// driverSpeed avoids /sys, which may show another namespace's interfaces.
func driverSpeed(iface string) (float64, error) {
	megabits, err := new(ethtool.EthtoolCmd).CmdGet(iface)
	if err != nil {
		return 0, err
	}
	if megabits == 0 || megabits == math.MaxUint32 {
		return 0, errors.New("the driver reports none")
	}
	return 1e6 * float64(megabits), nil
}

// ParseSpeed reads bits a second, such as 2.5G or 100M.
func ParseSpeed(text string) (float64, error) {
	speed, err := strconv.ParseFloat(strings.NewReplacer("K", "e3", "M", "e6", "G", "e9").Replace(strings.ToUpper(text)), 64)
	if err != nil || !(speed > 0 && speed <= 1e13) {
		return 0, fmt.Errorf("%q is not a speed in bits a second, like 100M or 25G", text)
	}
	return speed, nil
}

// wireBytes is the room that an NDN packet takes on the line.
func (l Line) wireBytes(packet int) (total int) {
	frame := func(payload int) int {
		const preamble, header, least, fcs, gap = 8, 14, 46, 4, 12
		return preamble + header + max(payload, least) + fcs + gap
	}
	if !l.IP.IsValid() {
		return frame(packet)
	}
	datagram, header, fragmentHeader := 8+packet, 20, 0
	if l.IP.Is6() {
		header, fragmentHeader = 40, 8
	}
	if header+datagram > l.MTU {
		header += fragmentHeader
		for fragment := (l.MTU - header) &^ 7; header+datagram > l.MTU; datagram -= fragment {
			total += frame(header + fragment)
		}
	}
	return total + frame(header+datagram)
}

// meter sums the wire bytes that cross a port.
type meter struct {
	pktgen.Port
	line    Line
	in, out int
}

func (m *meter) sum(msgs []pktgen.Message) (bytes int) {
	for _, msg := range msgs {
		bytes += m.line.wireBytes(len(msg.Packet))
	}
	return bytes
}

func (m *meter) Send(msgs []pktgen.Message) error {
	m.out += m.sum(msgs)
	return m.Port.Send(msgs)
}

func (m *meter) Receive(msgs []pktgen.Message, wait time.Duration) (int, error) {
	n, err := m.Port.Receive(msgs, wait)
	m.in += m.sum(msgs[:n])
	return n, err
}
