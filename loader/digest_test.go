package loader

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"slices"
	"testing"

	"github.com/utilcache/utilcache/ndn"
)

func fullName(name ndn.Name, packet []byte) ndn.Name {
	sum := sha256.Sum256(packet)
	return name.Append(ndn.ImplicitDigest, sum[:])
}

func digestOfData(packet []byte) func(*ndn.Interest) {
	return func(i *ndn.Interest) { i.Name = fullName(i.Name, packet) }
}

func withParameters(i *ndn.Interest) {
	i.Parameters = []byte("p")
	sum := sha256.Sum256([]byte{36, 1, 'p'})
	i.Name = i.Name.Append(ndn.ParametersDigest, sum[:])
}

// tampered is a Data of the same name and length, with another last byte.
func tampered(packet []byte) []byte {
	packet = slices.Clone(packet)
	packet[len(packet)-1] ^= 1
	return packet
}

func TestOnlyDataWithTheDigestAnswers(t *testing.T) {
	t.Parallel()
	eachHook(t, func(t *testing.T, _ string, xmit func(*Config)) {
		r := newTestNode(t, xmit, noForwarder)
		// From a Data that fits SHA-256's first block, through every place of the padding in the next four.
		for size := range 320 {
			d := ndn.Data{Name: ndn.MustParseName("/far/d"), Content: bytes.Repeat([]byte{byte(size) | 0x80}, size)}
			answer := d.AppendNullSigned(nil)
			ask := interest("/far/d", digestOfData(answer))
			r.sent(r.expect(lan, withToken("t", ask), ReasonForwarded), far, ask)
			d.Content = append(d.Content, 0)
			r.expect(far, d.AppendNullSigned(nil), ReasonUnsolicited)
			r.expect(wan, answer, ReasonUnsolicited)
			r.sent(r.expect(far, stamped("", 1, answer), ReasonDelivered), lan, stamped("t", 8, answer))
			r.expect(far, answer, ReasonUnsolicited)
		}
	})
}

func TestLargeDataIsDigestedWholeOrInFragments(t *testing.T) {
	t.Parallel()
	r := newTestNode(t, noForwarder)
	sent := r.tap()
	for _, way := range ways {
		for _, size := range []int{64*40 + 55, 64*40 + 56, 64*40 + 63, 64 * 41, MaxPacket} {
			name := fmt.Sprint(way.prefix, "/", size)
			answer := dataOfSize(name, size)
			r.expect(app, interest(name, digestOfData(answer)), ReasonForwarded)
			for _, frame := range way.fragment(r, way.face, tampered(answer)) {
				r.inject(frame)
			}
			if wrong := sent(); len(wrong) != 0 {
				t.Fatalf("%s: Data with another digest was sent", name)
			}
			frames := way.fragment(r, way.face, answer)
			if size%2 == 1 {
				slices.Reverse(frames)
			}
			for _, frame := range frames {
				r.inject(frame)
			}
			if _, got := r.reassembled(app, sent()); !bytes.Equal(got, answer) {
				t.Errorf("%s: got %d bytes", name, len(got))
			}
		}
	}

	r = newTestNode(t, noForwarder, func(c *Config) { c.Faces[lan].MTU, c.Faces[wan].MTU = 9000, 9000 })
	answer := dataOfSize("/jumbo", 3400) // a test run takes no frame beyond a page
	r.expect(lan, interest("/jumbo", digestOfData(answer)), ReasonForwarded)
	r.expect(wan, tampered(answer), ReasonUnsolicited)
	if frame := r.expect(wan, answer, ReasonDelivered).Frame; !bytes.HasSuffix(frame, answer) {
		t.Errorf("sent %d bytes", len(frame))
	}
}

func TestAStoredDataWithAnotherDigestIsNoHit(t *testing.T) {
	t.Parallel()
	r := newTestNode(t, noForwarder)
	r.fetch("/a", data("/a", 9))
	r.expect(lan, interest("/a", digestOfData(data("/a", 10))), ReasonForwarded)
	r.expect(app, interest("/a", digestOfData(data("/a", 10)), canBePrefix), ReasonForwarded)
}
