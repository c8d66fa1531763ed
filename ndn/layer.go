package ndn

import (
	"errors"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
)

// LayerType is NDN's layer in gopacket. Importing this package makes gopacket
// decode it after EtherType 0x8624 and UDP port 6363.
var LayerType = gopacket.RegisterLayerType(UDPPort, gopacket.LayerTypeMetadata{
	Name:    "NDN",
	Decoder: gopacket.DecodeFunc(decodeLayer),
})

func init() {
	layers.EthernetTypeMetadata[EtherType] = layers.EnumMetadata{DecodeWith: LayerType, Name: "NDN", LayerType: LayerType}
	layers.RegisterUDPPortLayerType(UDPPort, LayerType)
}

// Layer is a Packet as a gopacket decoding and serializable layer.
type Layer struct {
	Packet
	contents []byte
}

func decodeLayer(b []byte, builder gopacket.PacketBuilder) error {
	l := new(Layer)
	if err := l.DecodeFromBytes(b, builder); err != nil {
		return err
	}
	builder.AddLayer(l)
	return nil
}

// LayerType returns LayerType.
func (*Layer) LayerType() gopacket.LayerType { return LayerType }

// CanDecode returns LayerType.
func (*Layer) CanDecode() gopacket.LayerClass { return LayerType }

// NextLayerType reports that no layer follows.
func (*Layer) NextLayerType() gopacket.LayerType { return gopacket.LayerTypeZero }

// LayerContents returns the whole packet, without any padding after it.
func (l *Layer) LayerContents() []byte { return l.contents }

// LayerPayload returns nil: no layer follows.
func (*Layer) LayerPayload() []byte { return nil }

// DecodeFromBytes decodes the packet at the start of b.
func (l *Layer) DecodeFromBytes(b []byte, feedback gopacket.DecodeFeedback) error {
	n, err := l.Decode(b)
	if errors.Is(err, errTruncated) {
		feedback.SetTruncated()
	}
	l.contents = b[:n]
	return err
}

// SerializeTo writes Payload, or where that is nil the Interest or Data that
// Kind names, in an LpPacket unless Bare is set.
func (l *Layer) SerializeTo(buf gopacket.SerializeBuffer, _ gopacket.SerializeOptions) error {
	wire := l.Payload
	switch {
	case wire != nil:
	case l.Kind == KindData:
		wire = l.Data.Append(nil)
	case l.Kind == KindInterest || l.Kind == KindNack:
		wire = l.Interest.Append(nil)
	}
	if !l.Bare {
		wire = l.Link.Append(nil, wire)
	}
	room, err := buf.PrependBytes(len(wire))
	copy(room, wire)
	return err
}
