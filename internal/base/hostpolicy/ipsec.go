package hostpolicy

import "github.com/utilcache/utilcache/internal/base/nlmsg"

// From linux/xfrm.h.
const (
	xfrmGetSPDInfo, xfrmGetDefault = 0x25, 0x28
	xfrmSPDInfo                    = 1
	xfrmBlock                      = 1
)

// ipsec looks at input and output. Policies for forwarding, or of a single socket, stop no peer.
func (r *Reader) ipsec() (filter string, err error) {
	there := false
	err = r.xfrm.probe(xfrmGetSPDInfo, make([]byte, 4), func(_ []byte, a attrs) {
		there = true
		if counts := a[xfrmSPDInfo]; len(counts) < 8 || nlmsg.Int(counts)+nlmsg.Int(counts[4:]) > 0 {
			filter = "an IPsec policy"
		}
	})
	if !there || filter != "" {
		return filter, err
	}
	err = r.xfrm.Ask(xfrmGetDefault, 0, make([]byte, 3), func(policy []byte, _ nlmsg.Attrs) {
		if in, out := policy[0], policy[2]; in == xfrmBlock || out == xfrmBlock {
			filter = "IPsec's default policy of block"
		}
	})
	return filter, err
}
