package loader

import (
	"encoding/hex"
	"strings"
	"testing"
)

func TestSenderOfAFrame(t *testing.T) {
	t.Parallel()
	const macs, ends6 = "020000000001 020000000002", "20010db8000000000000000000000002 20010db8000000000000000000000001"
	for _, c := range [][2]string{
		{macs + "8624 0500", "02:00:00:00:00:02"},
		{macs + "0800 46000020 00002000 40110000 c0000202 c0000201 01010101 1b5918db 00080000", "192.0.2.2:7001"},
		{macs + "0800 45000020 000000b9 40110000 c0000202 c0000201 1b5918db", "192.0.2.2"},
		{macs + "86dd 60000000 00081140" + ends6 + "1b5918db 00080000", "[2001:db8::2]:7001"},
		{macs + "86dd 60000000 00102c40" + ends6 + "11000001 00000001 1b5918db 00080000", "[2001:db8::2]:7001"},
		{macs + "86dd 60000000 00102c40" + ends6 + "110005a8 00000001 1b5918db", "2001:db8::2"},
	} {
		frame, err := hex.DecodeString(strings.ReplaceAll(c[0], " ", ""))
		if got := sender(frame); err != nil || got != c[1] {
			t.Errorf("%s: got %q, want %q (%v)", c[0], got, c[1], err)
		}
		for n := range frame {
			if got := sender(frame[:n]); (got == "") != (n < 14) {
				t.Errorf("%s, cut to %d bytes: got %q", c[0], n, got)
			}
		}
	}
}
