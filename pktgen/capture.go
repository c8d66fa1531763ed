package pktgen

import (
	"bufio"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"regexp"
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
	errTruncated  = errors.New("the file is truncated")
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
	read  func() (Captured, linkType, error)
	count int
}

// pcapng opens as blank lines would, so its byte-order mark must follow.
var captureMagic = regexp.MustCompile(`^(a1b2c3d4|a1b23c4d|d4c3b2a1|4d3cb2a1|0a0d0d0a.{8}(1a2b3c4d|4d3c2b1a))`)

// IsCapture reports whether a file that begins with head is a pcap or pcapng file.
func IsCapture(head []byte) bool {
	return captureMagic.MatchString(hex.EncodeToString(head[:min(len(head), 12)]))
}

// NewCaptureReader reads the header of the capture in r.
func NewCaptureReader(r io.Reader) (*CaptureReader, error) {
	r, err := compression.NewReader(r, compression.DefaultLimit)
	if err != nil {
		return nil, err
	}
	in := bufio.NewReader(r)
	head, err := in.Peek(24) // pcap's header, and less than pcapng's
	switch {
	case err != nil && !errors.Is(err, io.EOF):
		return nil, err
	case len(head) == 0:
		return nil, fmt.Errorf("%w: it is empty", errNotCapture)
	case !IsCapture(head):
		return nil, errNotCapture
	case err != nil:
		return nil, fmt.Errorf("its header: %w", errTruncated)
	case head[0] == '\n':
		return &CaptureReader{read: (&ngReader{in: in, order: binary.LittleEndian}).read}, nil
	}
	link := linkType(binary.LittleEndian.Uint16(head[20:])) // the field's upper half is flags
	if head[0] == 0xa1 {
		link = linkType(binary.BigEndian.Uint16(head[22:]))
	}
	source, err := pcapgo.NewReader(in)
	if err != nil {
		return nil, fmt.Errorf("pcap header: %w", err)
	}
	source.SetSnaplen(maxRecord) // some writers exceed the one they declare
	_, err = link.toEthernet(nil)
	return &CaptureReader{read: func() (Captured, linkType, error) {
		data, info, err := source.ReadPacketData()
		if data != nil || !errors.Is(err, io.EOF) { // pcapgo also says EOF between a header and its packet
			err = truncation(err)
		}
		return Captured{info.Timestamp, data, max(0, info.Length-len(data))}, link, err
	}}, err
}

// Next returns the next packet, or io.EOF after the last. Any other error
// names the packet at which reading stopped, counting from 1.
func (r *CaptureReader) Next() (Captured, error) {
	p, link, err := r.read()
	if r.count++; err == nil {
		p.Frame, err = link.toEthernet(p.Frame)
	}
	if err != nil && !errors.Is(err, io.EOF) {
		return Captured{}, fmt.Errorf("packet %d: %w", r.count, err)
	}
	return p, err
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
