package netlab

import (
	"fmt"

	"github.com/safchain/ethtool"
)

// SetGRO turns generic receive offload on or off. A veth takes frames from its
// peer's native XDP only with GRO on or an XDP program of its own.
func (i *Interface) SetGRO(on bool) error {
	return i.setOffload(map[string]bool{"rx-gro": on})
}

// SetTxChecksum turns transmit checksum offload on or off. While it is on, as
// it is at first, a veth delivers UDP and TCP with unfinished checksums.
func (i *Interface) SetTxChecksum(on bool) error {
	return i.setOffload(map[string]bool{"tx-checksum-ip-generic": on, "tx-checksum-sctp": on})
}

// SetVLANOffload turns the offloads for 802.1Q tags on or off. While they are on,
// as at first, a veth carries a tag beside its frame, where XDP cannot see it.
func (i *Interface) SetVLANOffload(on bool) error {
	return i.setOffload(map[string]bool{"tx-vlan-hw-insert": on, "rx-vlan-hw-parse": on})
}

func (i *Interface) setOffload(features map[string]bool) error {
	return i.Namespace.Do(func() error {
		tool, err := ethtool.NewEthtool()
		if err == nil {
			defer tool.Close()
			err = tool.Change(i.Name, features)
		}
		if err != nil {
			return fmt.Errorf("set %v on %s: %w", features, i.Name, err)
		}
		return nil
	})
}
