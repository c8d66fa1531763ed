package pktgen

import (
	"bufio"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"time"
)

// ngReader reads pcapng. pcapgo's own takes a cut block for a clean end of file, trusts
// every length, and keeps only the low byte of a link type; guarding it takes more code than this.
type ngReader struct {
	in         *bufio.Reader
	order      binary.ByteOrder
	interfaces []ngInterface // of the current section
}

type ngInterface struct {
	link          linkType
	snapLength    uint32
	ticks, offset uint64 // of its timestamps: how many in a second, and the seconds to add
}

const blockSection, blockInterface, blockObsolete, blockSimple, blockPacket = 0x0a0d0d0a, 1, 2, 3, 6

var errDamaged = errors.New("damaged pcapng block")

func (r *ngReader) read() (Captured, linkType, error) {
	const maxInterfaces = 1 << 16
	for {
		switch kind, body, err := r.block(); {
		case err != nil:
			return Captured{}, 0, err
		case len(r.interfaces) > maxInterfaces:
			return Captured{}, 0, fmt.Errorf("a section has at most %d interfaces", maxInterfaces)
		case kind == blockInterface && len(body) >= 8:
			r.interfaces = append(r.interfaces, r.describe(body))
		case kind == blockSimple && len(body) >= 4 && r.interfaces != nil:
			length, from := r.order.Uint32(body), r.interfaces[0]
			frame := body[4:][:min(length, cmp.Or(from.snapLength, length), uint32(len(body)-4))]
			return Captured{Frame: frame, Missing: int(length) - len(frame)}, from.link, nil
		case (kind == blockPacket || kind == blockObsolete) && len(body) >= 20:
			return r.packet(kind, body)
		case kind == blockInterface, kind == blockSimple, kind == blockPacket, kind == blockObsolete:
			return Captured{}, 0, fmt.Errorf("%w: it is too short, or has no interface", errDamaged)
		}
	}
}

func (r *ngReader) block() (kind uint32, body []byte, err error) {
	const smallest = 12 // a type and the length, twice
	head, err := r.in.Peek(smallest)
	if len(head) == 0 {
		return 0, nil, err
	} else if err != nil {
		return 0, nil, truncation(err)
	}
	if kind = r.order.Uint32(head); kind == blockSection {
		if r.order, r.interfaces = binary.LittleEndian, nil; head[8] == 0x1a {
			r.order = binary.BigEndian
		}
	}
	size := r.order.Uint32(head[4:])
	if size < smallest || size > maxRecord || size%4 != 0 {
		return 0, nil, fmt.Errorf("%w: its length is %d", errDamaged, size)
	}
	block := make([]byte, size)
	if _, err = io.ReadFull(r.in, block); err == nil && r.order.Uint32(block[size-4:]) != size {
		err = fmt.Errorf("%w: its lengths disagree", errDamaged)
	}
	return kind, block[8 : size-4], truncation(err)
}

func (r *ngReader) describe(body []byte) ngInterface {
	const resolutionOption, offsetOption = 9, 14
	i := ngInterface{link: linkType(r.order.Uint16(body)), snapLength: r.order.Uint32(body[4:]), ticks: 1e6}
	for at := 8; at+8 <= len(body); at += 4 + (int(r.order.Uint16(body[at+2:]))+3)&^3 {
		switch code, value := r.order.Uint16(body[at:]), body[at+4:]; {
		case code == resolutionOption && value[0] >= 0x80:
			i.ticks = 1 << (value[0] % 64)
		case code == resolutionOption:
			i.ticks = uint64(math.Pow10(int(min(value[0], 19))))
		case code == offsetOption && len(value) >= 8:
			i.offset = r.order.Uint64(value)
		}
	}
	return i
}

func (r *ngReader) packet(kind uint32, body []byte) (Captured, linkType, error) {
	number, size, length := int(r.order.Uint32(body)), int(r.order.Uint32(body[12:])), int(r.order.Uint32(body[16:]))
	if kind == blockObsolete {
		number = int(r.order.Uint16(body))
	}
	if number >= len(r.interfaces) || size > len(body)-20 {
		return Captured{}, 0, fmt.Errorf("%w: its lengths disagree, or it has no interface", errDamaged)
	}
	from, ticks := r.interfaces[number], uint64(r.order.Uint32(body[4:]))<<32|uint64(r.order.Uint32(body[8:]))
	at := time.Unix(int64(ticks/from.ticks+from.offset), int64(float64(ticks%from.ticks)*(1e9/float64(from.ticks))))
	return Captured{at.UTC(), body[20:][:size:size], max(0, length-size)}, from.link, nil
}
