package bench

import (
	"bytes"
	"encoding/binary"
	"net"
	"slices"
	"time"

	"github.com/utilcache/utilcache/ndn"
)

const (
	names     = 1024
	dataSize  = 1024 // the whole Data packet, as the bare programs copy
	tokenSize = 6
)

// prefix makes names of about 40 bytes.
var prefix = ndn.MustParseName("/bench/utilcache/video/hd/v=1")

// idMark is where the harness writes a name's number: it is the number 0.
var idMark = []byte{0, 0, 0, 0, 0xff, 0xff, 0xff, 0xff}

var ulcHeader = []byte{0xfd, 0x03, 0xac, 4}

func ethernet(from, to net.HardwareAddr, packet []byte) []byte {
	return slices.Concat(to, from, binary.BigEndian.AppendUint16(nil, ndn.EtherType), packet)
}

func interestPacket() []byte {
	interest := ndn.Interest{
		Name:  prefix.Append(ndn.Generic, idMark),
		Nonce: ndn.Some(uint32(1)), Lifetime: ndn.Some(4 * time.Second),
	}
	return (&ndn.Link{PitToken: make([]byte, tokenSize)}).Append(nil, interest.Append(nil))
}

// contentSize returns the content that brings a Data to a size.
func contentSize(data ndn.Data, size int) (content int) {
	for content = size; content > 0; content-- {
		if data.Content = make([]byte, content); len(data.Append(nil)) <= size {
			break
		}
	}
	return content
}

func dataPacket() []byte {
	data := ndn.Data{Name: prefix.Append(ndn.Generic, idMark), Freshness: time.Minute}
	data.Content = make([]byte, contentSize(data, dataSize))
	return (&ndn.Link{ULC: ndn.Some(uint32(10))}).Append(nil, data.Append(nil))
}

// otherFrame is a DNS query's headers: UDP, so that the datapath must look at the port.
func otherFrame() []byte {
	frame := make([]byte, 64)
	copy(frame[12:], []byte{0x08, 0x00, 0x45, 0, 0, 50, 0, 0, 0, 0, 64, 17})
	copy(frame[34:], []byte{0x80, 0, 0, 53, 0, 30})
	return frame
}

func newStep(frame []byte) (step bareStep) {
	step.Len = uint32(copy(step.Frame[:], frame))
	step.IdAt = uint32(bytes.Index(frame, idMark))
	if at := bytes.Index(frame, ulcHeader); at >= 0 {
		step.UlcAt = uint32(at + len(ulcHeader))
	}
	return step
}
