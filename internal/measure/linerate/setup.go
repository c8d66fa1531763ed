package linerate

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/safchain/ethtool"

	"github.com/utilcache/utilcache/internal/base/printable"
	"github.com/utilcache/utilcache/internal/base/vm"
	"github.com/utilcache/utilcache/internal/measure/traffic"
)

// Setup is the generator's end of the link. It cannot see the node's.
type Setup struct {
	Interface  string        `json:"interface"`
	Driver     string        `json:"driver"`
	Channels   int           `json:"channels"` // the NIC's receive queues
	Queues     int           `json:"queues"`   // the generator's threads
	CPUs       []int         `json:"cpus,omitempty"`
	Kernel     string        `json:"kernel"`
	Mode       string        `json:"mode"`
	Face       string        `json:"face"`
	MTU        int           `json:"mtu"`
	Speed      float64       `json:"line_speed"`
	Contents   int           `json:"contents"`
	Trial      time.Duration `json:"trial_ns"`
	Resolution float64       `json:"resolution"`
}

func (o Options) setup() Setup {
	s := Setup{
		Interface: o.Interface, Queues: len(o.Ports.All), CPUs: o.Ports.CPUs, Kernel: vm.Release(), Mode: o.Ports.Mode, Face: "ether",
		MTU: o.Line.MTU, Speed: o.Line.Speed, Contents: o.Contents, Trial: o.Trial, Resolution: o.Resolution,
	}
	if o.Line.IP.Is4() {
		s.Face = "udp4"
	} else if o.Line.IP.Is6() {
		s.Face = "udp6"
	}
	var channels ethtool.Channels
	if tool, err := ethtool.NewEthtool(); err == nil { // a driver need not tell
		defer tool.Close()
		s.Driver, _ = tool.DriverName(o.Interface)
		channels, _ = tool.GetChannels(o.Interface)
	}
	s.Channels = max(int(channels.RxCount+channels.CombinedCount), 1)
	return s
}

func (s Setup) cpuList() string { return strings.Trim(fmt.Sprint(s.CPUs), "[]") }

func (s Setup) columns() []traffic.Column {
	return []traffic.Column{
		traffic.Text("interface", s.Interface), traffic.Text("driver", s.Driver), traffic.Number("channels", s.Channels),
		traffic.Number("queues", s.Queues), traffic.Text("cpus", s.cpuList()), traffic.Text("kernel", s.Kernel),
		traffic.Text("mode", s.Mode), traffic.Text("face", s.Face), traffic.Number("mtu", s.MTU), traffic.Number("line_speed", s.Speed),
		traffic.Number("contents", s.Contents), traffic.Number("trial_ns", s.Trial), traffic.Number("resolution", s.Resolution),
	}
}

func (s Setup) facts() [][2]string {
	return [][2]string{
		{"Link", fmt.Sprintf("%s, %g Mbit/s, MTU %d", s.Interface, s.Speed/1e6, s.MTU)},
		{"This end", fmt.Sprintf("Linux %s, driver %s, %s", s.Kernel, cmp.Or(s.Driver, "unknown"), printable.Count(s.Channels, "channel"))},
		{"Generator", fmt.Sprintf("%s by %s, %s, CPUs: %s", s.Face, s.Mode, printable.Count(s.Queues, "queue"), cmp.Or(s.cpuList(), "any"))},
		{"Trials", fmt.Sprintf("%v each, to within %s, over %d contents", s.Trial, percent(s.Resolution), s.Contents)},
	}
}
