package netdev

import (
	"cmp"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/cilium/ebpf"
	"github.com/safchain/ethtool"
	"github.com/vishvananda/netlink"
)

// The drivers with limits that the kernel does not report, by ethtool's names.
// All that this file says of them was read in the source of Linux 6.1 and 6.12.
const (
	bnxt  = "bnxt_en"
	ena   = "ena"
	gve   = "gve"
	i40e  = "i40e"
	ice   = "ice"
	ixgbe = "ixgbe"
	mlx5  = "mlx5_core"
)

// ixgbeCPUs is twice its XDP queues; see ixgbe_xdp_setup.
const ixgbeCPUs = 128

// Driver is an interface's driver, with the settings on which its native XDP depends.
type Driver struct {
	Name, Interface       string
	MTU                   int
	Features              uint64 // of XDP; none before Linux 6.3
	Channels, MaxChannels int
	StridingRQ            bool // mlx5's private flag, which is read only at an MTU where it matters
	// One more than the highest number of a CPU that is online, and of one that could be.
	OnlineCPUs, PossibleCPUs int
}

// ReadDriver leaves at zero what the driver does not tell, or is not limited by.
func ReadDriver(tool *ethtool.Ethtool, link *netlink.LinkAttrs, features uint64) Driver {
	d := Driver{Interface: link.Name, MTU: link.MTU, Features: features}
	d.Name, _ = tool.DriverName(link.Name)
	if !slices.Contains([]string{ena, gve, i40e, ixgbe, mlx5}, d.Name) {
		return d
	}
	c, _ := tool.GetChannels(link.Name)
	d.Channels, d.MaxChannels = int(cmp.Or(c.CombinedCount, c.TxCount)), int(cmp.Or(c.MaxCombined, c.MaxTx))
	d.PossibleCPUs, _ = ebpf.PossibleCPU()
	online, _ := os.ReadFile("/sys/devices/system/cpu/online")
	d.OnlineCPUs = cmp.Or(cpusUpTo(string(online)), d.PossibleCPUs)
	if d.Name == mlx5 && d.MTU > OneBufferMTU() {
		flags, _ := tool.PrivFlags(link.Name)
		d.StridingRQ = flags["rx_striding_rq"]
	}
	return d
}

// cpusUpTo returns one more than the last CPU of a list such as 0-3,8-11, or 0.
func cpusUpTo(list string) int {
	last, err := strconv.Atoi(strings.TrimSpace(list[strings.LastIndexAny(list, ",-")+1:]))
	if err != nil {
		return 0
	}
	return last + 1
}

// OneBufferMTU is what fits a page beside XDP's headroom; some drivers stop sooner.
func OneBufferMTU() int {
	const headroom, sharedInfo, ethernet = 256, 320, 22
	return os.Getpagesize() - headroom - sharedInfo - ethernet
}

// WhyNoRedirects says why frames that XDP redirects to the interface may be dropped, if so. In mlx5e_xdp_xmit and
// i40e_xdp_xmit the CPU's number picks the queue. Every CPU counts, since an interrupt can be moved at any time.
func (d Driver) WhyNoRedirects() (why, fix string) {
	if d.Name != mlx5 && d.Name != i40e || d.Channels >= d.OnlineCPUs {
		return "", ""
	}
	fix = fmt.Sprintf("keep the interrupts of all the node's interfaces on CPUs below %d, and set xdp_reach: redirect", d.Channels)
	if d.MaxChannels >= d.OnlineCPUs {
		fix = fmt.Sprintf("ethtool -L %s combined %d; or %s", d.Interface, d.OnlineCPUs, fix)
	}
	return fmt.Sprintf("driver %s has %d channels, and drops what XDP redirects to it from CPU %[2]d or above", d.Name, d.Channels), fix
}

// WhyNoHeaders says why native XDP would find nothing in a frame's linear part, and so answer
// nothing, if so. See mlx5e_skb_from_cqe_mpwrq_nonlinear.
func (d Driver) WhyNoHeaders() (why, fix string) {
	if d.Name != mlx5 || !d.StridingRQ || d.MTU <= OneBufferMTU() {
		return "", ""
	}
	return fmt.Sprintf("at MTU %d with rx_striding_rq on, driver %s gives XDP frames with an empty linear part", d.MTU, d.Name),
		fmt.Sprintf("ethtool --set-priv-flags %s rx_striding_rq off", d.Interface)
}

// WhyRefused names the settings for which the driver refuses native XDP, if any. Other
// versions of a driver may have other limits, so this is no reason not to try.
func (d Driver) WhyRefused() (why, fix string) {
	// Unlike ena, gve advertises XDP whatever its channels, if its queue format has it.
	if d.Name == gve && d.Features&Native == 0 {
		return "", ""
	}
	var needs, fixes []string
	if half := d.MaxChannels / 2; (d.Name == ena || d.Name == gve) && d.Channels > half && half > 0 {
		counts := fmt.Sprint("combined ", half)
		if d.Name == gve {
			counts = fmt.Sprintf("rx %d tx %[1]d", half)
		}
		needs = append(needs, fmt.Sprintf("at most %d of its %d channels in use", half, d.MaxChannels))
		fixes = append(fixes, "ethtool -L "+d.Interface+" "+counts)
	}
	if most, limited := map[string]int{ena: OneBufferMTU(), gve: 2032, ixgbe: 3050}[d.Name]; limited && d.MTU > most && d.Features&MultiBuffer == 0 {
		needs = append(needs, fmt.Sprint("an MTU of at most ", most))
		fixes = append(fixes, fmt.Sprintf("ip link set %s mtu %d", d.Interface, most))
	}
	if d.Name == ixgbe && d.PossibleCPUs > ixgbeCPUs {
		needs = append(needs, fmt.Sprintf("at most %d possible CPUs, not %d", ixgbeCPUs, d.PossibleCPUs))
		fixes = append(fixes, fmt.Sprint("boot with nr_cpus=", ixgbeCPUs))
	}
	if needs == nil {
		return "", ""
	}
	return "driver " + d.Name + " has native XDP only with " + strings.Join(needs, " and "), strings.Join(fixes, "; ")
}

// ResetsOnAttach reports whether the driver rebuilds its queues, and so drops the carrier, when native XDP comes or goes.
func (d Driver) ResetsOnAttach() bool {
	return slices.Contains([]string{bnxt, ena, gve, i40e, ice, ixgbe, mlx5}, d.Name)
}

// ResetsOnSwap reports whether it drops the carrier when one program replaces another, too. See bnxt_xdp_set and gve_set_xdp.
func (d Driver) ResetsOnSwap() bool { return d.Name == bnxt || d.Name == gve }
