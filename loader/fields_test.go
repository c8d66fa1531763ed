package loader

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/utilcache/utilcache/ndn"
)

// element encodes a TLV whose type and length are below 65,536.
func element(typ int, values ...[]byte) (b []byte) {
	value := slices.Concat(values...)
	for _, n := range []int{typ, len(value)} {
		if n < 253 {
			b = append(b, byte(n))
		} else {
			b = binary.BigEndian.AppendUint16(append(b, 253), uint16(n))
		}
	}
	return append(b, value...)
}

func interestOfFields(name string, fields ...[]byte) []byte {
	return element(5, element(7, ndn.MustParseName(name)), slices.Concat(fields...))
}

func dataOfFields(name string, fields ...[]byte) []byte {
	return element(6, element(7, ndn.MustParseName(name)), slices.Concat(fields...), element(22, element(27, []byte{200})), element(23))
}

func TestManyIgnorableFieldsHideNoOthers(t *testing.T) {
	t.Parallel()
	many := bytes.Repeat(slices.Concat(element(200), element(1000, []byte("x"))), 40)
	eachHook(t, func(t *testing.T, _ string, xmit func(*Config)) {
		r := newTestNode(t, xmit, noForwarder)
		ask := func(hops byte) []byte {
			return interestOfFields("/far/a", many, element(33), many, element(10, []byte("abcd")), element(34, []byte{hops}), many)
		}
		r.sent(r.expect(lan, ask(5), ReasonForwarded), far, ask(4))
		answer := dataOfFields("/far/a/b", many, element(20, many, element(25, []byte{200})), element(21), many)
		r.sent(r.expect(far, answer, ReasonDelivered), lan, stamped("", 7, answer))
		r.sent(r.expect(app, interest("/far/a/b", mustBeFresh), ReasonHit), app, stamped("", 0, answer))
		r.expect(lan, interestOfFields("/far/c", element(10, []byte("abcd")), many, element(201), many), ReasonMalformed)
	})
}

func TestApplicationMetaInfoIsCarried(t *testing.T) {
	t.Parallel()
	r := newTestNode(t, noForwarder)
	for _, typ := range []int{128, 129, 251, 252} {
		name := fmt.Sprint("/a/", typ)
		answer := dataOfFields(name, element(20, element(25, []byte{200}), element(typ, []byte("app"))), element(21))
		r.fetch(name, answer)
		r.sent(r.expect(app, interest(name, mustBeFresh), ReasonHit), app, stamped("", 0, answer))
		r.wait(200 * time.Millisecond)
		r.expect(app, interest(name, mustBeFresh), ReasonForwarded)
	}
	for _, typ := range []int{127, 253} {
		r.expect(wan, dataOfFields("/a/128", element(20, element(typ))), ReasonMalformed)
	}
}

func TestMisplacedLinkFieldsStopAPacket(t *testing.T) {
	t.Parallel()
	token, noCache := element(98, []byte("t")), element(820, element(821, []byte{1}))
	nacked, nextHop, nonDiscovery, announcement := element(800), element(816, []byte{1}), element(844), element(848, data("/p", 1))
	eachHook(t, func(t *testing.T, _ string, xmit func(*Config)) {
		r := newTestNode(t, xmit, noForwarder)
		pending, answer := interest("/a"), data("/a", 9)
		r.expect(lan, pending, ReasonForwarded)
		for i, c := range []struct {
			face   int
			fields [][]byte
			want   Reason
		}{
			{app, [][]byte{noCache, element(80, interest("/b"))}, ReasonUnsupported},
			{app, [][]byte{nextHop, element(80, interest("/b"))}, ReasonUnsupported},
			{app, [][]byte{announcement, element(80, interest("/b"))}, ReasonUnsupported},
			{app, [][]byte{element(80, interest("/b")), token}, ReasonMalformed},
			{app, [][]byte{token, token, element(80, interest("/b"))}, ReasonMalformed},
			{wan, [][]byte{nacked, noCache, element(80, pending)}, ReasonUnsupported},
			{wan, [][]byte{nacked, element(80, answer)}, ReasonMalformed},
			{wan, [][]byte{nextHop, element(80, answer)}, ReasonUnsupported},
			{wan, [][]byte{nonDiscovery, element(80, answer)}, ReasonUnsupported},
			{wan, [][]byte{noCache, token, element(80, answer)}, ReasonMalformed},
		} {
			if got := r.inject(r.from(c.face, element(100, c.fields...))).Reason; got != c.want {
				t.Errorf("case %d: got %v, want %v", i, got, c.want)
			}
		}
		r.sent(r.expect(wan, element(100, announcement, element(80, answer)), ReasonDelivered), lan, stamped("", 100, answer))
		ask := interest("/b")
		r.sent(r.expect(app, element(100, nonDiscovery, element(80, ask)), ReasonForwarded), wan, ask)
	})
}
