package netlab

import (
	"fmt"
	"unsafe"

	"golang.org/x/sys/unix"
)

// SetGRO turns generic receive offload on or off. A veth takes frames from its
// peer's native XDP only with GRO on or an XDP program of its own.
func (i *Interface) SetGRO(on bool) error {
	return i.setOffload("GRO", unix.ETHTOOL_SGRO, 1, on)
}

// SetTxChecksum turns transmit checksum offload on or off. While it is on, as
// it is at first, a veth delivers UDP and TCP with unfinished checksums.
func (i *Interface) SetTxChecksum(on bool) error {
	return i.setOffload("tx checksum offload", unix.ETHTOOL_STXCSUM, 1, on)
}

// SetVLANOffload turns the offloads for 802.1Q tags on or off. While they are on,
// as at first, a veth carries a tag beside its frame, where XDP cannot see it.
func (i *Interface) SetVLANOffload(on bool) error {
	const txVLAN, rxVLAN = 1 << 7, 1 << 8 // from linux/ethtool.h; a veth has no other flags
	return i.setOffload("VLAN offload", unix.ETHTOOL_SFLAGS, txVLAN|rxVLAN, on)
}

func (i *Interface) setOffload(what string, cmd, bits uint32, on bool) error {
	value := struct{ cmd, data uint32 }{cmd: cmd} // struct ethtool_value
	if on {
		value.data = bits
	}
	// struct ifreq; unix.Ifreq does not export its pointer form.
	request := struct {
		name [unix.IFNAMSIZ]byte
		data unsafe.Pointer
		_    [24 - unix.SizeofPtr]byte
	}{data: unsafe.Pointer(&value)}
	copy(request.name[:unix.IFNAMSIZ-1], i.Name)

	err := i.Namespace.Do(func() error {
		fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
		if err != nil {
			return err
		}
		defer unix.Close(fd)
		_, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), unix.SIOCETHTOOL, uintptr(unsafe.Pointer(&request)))
		if errno != 0 {
			return errno
		}
		return nil
	})
	if err != nil {
		return fmt.Errorf("set %s on %s: %w", what, i.Name, err)
	}
	return nil
}
