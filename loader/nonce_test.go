package loader

import (
	"strings"
	"testing"

	"github.com/utilcache/utilcache/ndn"
)

func noNonce(i *ndn.Interest) { i.Nonce = ndn.Optional[uint32]{} }

// nonceIn returns the nonce of the Interest in a frame on a face.
func (r *testNode) nonceIn(face int, frame []byte) ndn.Optional[uint32] {
	r.t.Helper()
	var p ndn.Packet
	if _, err := p.Decode(r.payload(face, frame)); err != nil || !p.Interest.Nonce.Present {
		r.t.Fatalf("no nonce in %x: %v", frame, err)
	}
	return p.Interest.Nonce
}

func TestAMissingNonceIsAddedInItsPlace(t *testing.T) {
	t.Parallel()
	shapes := []func(*ndn.Interest){
		func(i *ndn.Interest) { i.Lifetime.Present = false },
		canBePrefix,
		func(i *ndn.Interest) { i.MustBeFresh, i.HopLimit = true, ndn.Some(uint8(9)) },
		func(i *ndn.Interest) { i.CanBePrefix, i.ForwardingHint = true, hint("/far") },
		func(i *ndn.Interest) { withParameters(i); i.HopLimit = ndn.Some(uint8(2)) },
	}
	eachHook(t, func(t *testing.T, _ string, xmit func(*Config)) {
		r := newTestNode(t, xmit, noForwarder)
		seen, count := map[uint32]bool{}, 0
		for s, shape := range shapes {
			// Every shape passes the sizes at which the Interest's length comes to take three bytes.
			for size := 170; size < 260; size++ {
				name := "/far/" + strings.Repeat(string(rune('a'+s)), size)
				var ask ndn.Interest
				packet := interest(name, noNonce, shape, func(i *ndn.Interest) { ask = *i })
				face := []int{lan, app, six}[size%3]
				if size%2 == 0 {
					packet = withToken("token", packet)
				}
				outcome := r.expect(face, packet, ReasonForwarded)
				ask.Nonce = r.nonceIn(far, outcome.Frame)
				ask.HopLimit.Value--
				r.sent(outcome, far, ask.Append(nil))
				seen[ask.Nonce.Value] = true
				count++

				answer := (&ndn.Data{Name: ask.Name}).Append(nil)
				r.sent(r.expect(far, answer, ReasonDelivered), face, stamped([]string{"token", ""}[size%2], 7, answer))
			}
		}
		if len(seen) < count-1 {
			t.Errorf("%d Interests got only %d nonces", count, len(seen))
		}
	})
}

func TestAnAddedNonceEndsALoop(t *testing.T) {
	t.Parallel()
	r := newTestNode(t, noForwarder)
	sent := r.payload(far, r.expect(lan, interest("/far/a", noNonce), ReasonForwarded).Frame)
	r.sent(r.expect(app, sent, ReasonLoop), app, nack("", ndn.NackDuplicate, sent))
	r.sent(r.expect(far, nack("", ndn.NackNoRoute, sent), ReasonNackDelivered), lan, nack("", ndn.NackNoRoute, sent))
}
