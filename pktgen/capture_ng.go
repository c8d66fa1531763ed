package pktgen

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/google/gopacket"
	"github.com/google/gopacket/pcapgo"
)

// The pcapng blocks that blockReader looks into.
const (
	blockSection   = 0x0a0d0d0a
	blockInterface = 1
	blockObsolete  = 2
	blockSimple    = 3
	blockPacket    = 6
)

const maxInterfaces = 1 << 16

var errDamaged = errors.New("damaged pcapng block")

func openPcapng(in *bufio.Reader) (*CaptureReader, error) {
	blocks := &blockReader{in: in, order: binary.LittleEndian}
	// Otherwise pcapgo skips the packets of all link types but the first.
	source, err := pcapgo.NewNgReader(blocks, pcapgo.NgReaderOptions{WantMixedLinkType: true})
	if err != nil {
		return nil, fmt.Errorf("pcapng header: %w", truncation(err))
	}
	return &CaptureReader{source: ngSource{source, blocks}, link: func(i int) linkType { return blocks.links[i] }}, nil
}

// ngSource is a pcapgo.NgReader that reports damaged options, on which the
// original panics, or runs on through the packets that follow.
type ngSource struct {
	reader *pcapgo.NgReader
	blocks *blockReader
}

func (s ngSource) ReadPacketData() (data []byte, info gopacket.CaptureInfo, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%w: %v", errDamaged, cause)
		}
	}()
	data, info, err = s.reader.ReadPacketData()
	if err == nil {
		s.blocks.unclaimed--
	}
	if s.blocks.unclaimed != 0 && (err == nil || errors.Is(err, io.EOF)) {
		return nil, info, fmt.Errorf("%w: an option overruns it", errDamaged)
	}
	return data, info, err
}

// blockReader passes on a pcapng file one whole block at a time. Left to
// itself, pcapgo takes a cut block for a clean end of file, trusts every
// length, and keeps only the low byte of a link type.
type blockReader struct {
	in    *bufio.Reader
	order binary.ByteOrder
	links []linkType // of the current section's interfaces
	block bytes.Buffer
	// unclaimed counts packet blocks passed on but not yet returned as packets.
	unclaimed int
}

func (r *blockReader) Read(p []byte) (int, error) {
	if r.block.Len() == 0 {
		if err := r.fill(); err != nil {
			r.block.Reset()
			return 0, err
		}
	}
	return r.block.Read(p)
}

func (r *blockReader) fill() error {
	const smallest = 12 // a type and the length, twice
	head, err := r.in.Peek(smallest)
	if errors.Is(err, io.EOF) && len(head) == 0 {
		return io.EOF
	} else if err != nil {
		return truncation(err)
	}
	kind := r.order.Uint32(head)
	if kind == blockSection {
		r.order, r.links = binary.LittleEndian, nil
		if head[8] == 0x1a {
			r.order = binary.BigEndian
		}
	}
	size := r.order.Uint32(head[4:])
	if size < smallest || size > maxRecord || size%4 != 0 {
		return fmt.Errorf("%w: its length is %d", errDamaged, size)
	}
	if len(r.links) > maxInterfaces {
		return fmt.Errorf("a section has at most %d interfaces", maxInterfaces)
	}
	if _, err := io.CopyN(&r.block, r.in, int64(size)); err != nil {
		return truncation(err)
	}
	block := r.block.Bytes()
	if r.order.Uint32(block[size-4:]) != size || !r.inspect(kind, block[8:size-4]) {
		return fmt.Errorf("%w: its lengths disagree", errDamaged)
	}
	return nil
}

// inspect notes a packet or a link type, and reports whether body is long
// enough for what it declares.
func (r *blockReader) inspect(kind uint32, body []byte) bool {
	switch kind {
	case blockInterface:
		if len(body) < 8 {
			return false
		}
		r.links = append(r.links, linkType(r.order.Uint16(body)))
	case blockPacket, blockObsolete:
		r.unclaimed++
		return len(body) >= 20 && r.order.Uint32(body[12:]) <= uint32(len(body)-20)
	case blockSimple:
		r.unclaimed++
		return len(body) >= 4 && r.order.Uint32(body) <= maxRecord
	}
	return true
}
