package pktgen

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"github.com/google/gopacket/pcapgo"

	"github.com/utilcache/utilcache/internal/base/compression"
)

// maxRecord bounds what a damaged length field can make a reader allocate.
const maxRecord = 1 << 24

var (
	errNotCapture = errors.New("not a pcap or pcapng file")
	errTruncated  = compression.ErrTruncated
)

// Captured is one packet of a capture.
type Captured struct {
	Time    time.Time
	Frame   []byte // an Ethernet frame
	Missing int    // bytes that the snap length cut from the end of Frame
}

// CaptureReader reads a pcap or pcapng file, compressed or not. Packets that were
// captured without an Ethernet header (Linux cooked, raw IP) are given one.
type CaptureReader struct {
	source gopacket.PacketDataSource
	link   func(iface int) linkType
	count  int
}

// NewCaptureReader reads the header of the capture in r.
func NewCaptureReader(r io.Reader) (*CaptureReader, error) {
	r, err := compression.NewReader(r, compression.DefaultLimit)
	if err != nil {
		return nil, err
	}
	in := bufio.NewReader(r)
	magic, err := in.Peek(4)
	switch {
	case errors.Is(err, io.EOF) && len(magic) == 0:
		return nil, fmt.Errorf("%w: it is empty", errNotCapture)
	case errors.Is(err, io.EOF):
		return nil, errNotCapture
	case err != nil:
		return nil, truncation(err)
	}
	switch binary.BigEndian.Uint32(magic) {
	case 0xa1b2c3d4, 0xa1b23c4d:
		return openPcap(in, binary.BigEndian)
	case 0xd4c3b2a1, 0x4d3cb2a1:
		return openPcap(in, binary.LittleEndian)
	case blockSection:
		return openPcapng(in)
	}
	return nil, errNotCapture
}

func openPcap(in *bufio.Reader, order binary.ByteOrder) (*CaptureReader, error) {
	header, err := in.Peek(24)
	if err != nil {
		return nil, fmt.Errorf("pcap header: %w", truncation(err))
	}
	link := linkType(order.Uint32(header[20:])) // the upper half is flags
	if err := link.check(); err != nil {
		return nil, err
	}
	source, err := pcapgo.NewReader(in)
	if err != nil {
		return nil, fmt.Errorf("pcap header: %w", err)
	}
	source.SetSnaplen(maxRecord) // some writers exceed the one they declare
	return &CaptureReader{source: source, link: func(int) linkType { return link }}, nil
}

// Next returns the next packet, or io.EOF after the last. Any other error
// names the packet at which reading stopped, counting from 1.
func (r *CaptureReader) Next() (Captured, error) {
	data, info, err := r.source.ReadPacketData()
	// pcapgo also says EOF when the file ends between a header and its packet.
	if errors.Is(err, io.EOF) && data == nil {
		return Captured{}, io.EOF
	}
	r.count++
	if err == nil {
		data, err = r.link(info.InterfaceIndex).toEthernet(data)
	}
	if err != nil {
		return Captured{}, fmt.Errorf("packet %d: %w", r.count, truncation(err))
	}
	return Captured{Time: info.Timestamp, Frame: data, Missing: max(0, info.Length-info.CaptureLength)}, nil
}

// truncation rewords an end of file that came too early.
func truncation(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return errTruncated
	}
	return err
}

// CaptureWriter writes Ethernet frames as a pcap file. It does not buffer.
type CaptureWriter struct {
	out *pcapgo.Writer
}

// NewCaptureWriter writes the header of a capture to w.
func NewCaptureWriter(w io.Writer) (*CaptureWriter, error) {
	const snapLength = 262144 // the most that libpcap accepts
	out := pcapgo.NewWriterNanos(w)
	if err := out.WriteFileHeader(snapLength, layers.LinkTypeEthernet); err != nil {
		return nil, fmt.Errorf("write pcap header: %w", err)
	}
	return &CaptureWriter{out}, nil
}

// Write appends one packet.
func (w *CaptureWriter) Write(p Captured) error {
	info := gopacket.CaptureInfo{Timestamp: p.Time, CaptureLength: len(p.Frame), Length: len(p.Frame) + p.Missing}
	return w.out.WritePacket(info, p.Frame)
}
