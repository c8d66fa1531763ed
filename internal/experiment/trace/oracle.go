package trace

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"
)

// A record of libCacheSim's oracleGeneral is little-endian, with no padding.
const (
	oracleTime   = 0  // uint32, in seconds
	oracleID     = 4  // uint64
	oracleSize   = 12 // uint32
	oracleNext   = 16 // int64: the position in the trace of the next request for this id
	oracleRecord = 24
)

// isOracle judges by the field of the next request, since the format has no magic.
// Its upper bytes are all zeros or all ones, which no text has, even in UTF-32.
func isOracle(head []byte) bool {
	head = head[:min(len(head)/oracleRecord, 256)*oracleRecord]
	for record := range slices.Chunk(head, oracleRecord) {
		// Both -1 and the largest number stand for "never again".
		if next := int64(binary.LittleEndian.Uint64(record[oracleNext:])); next < -2 || next >= 1<<35 && next != math.MaxInt64 {
			return false
		}
	}
	return len(bytes.TrimLeft(head, "\x00")) > 0
}

type oracle struct {
	clock
	in      *bufio.Reader
	records int64
	record  [oracleRecord]byte
	id      [20]byte
}

func (o *oracle) next() (row, error) {
	switch n, err := io.ReadFull(o.in, o.record[:]); {
	case err == nil:
	case errors.Is(err, io.EOF):
		return row{}, io.EOF
	case errors.Is(err, io.ErrUnexpectedEOF):
		return row{}, fmt.Errorf("record %d: the %s trace is cut short: it ends at byte %d, with %d of a record's %d bytes",
			o.records+1, oracleFormat, o.records*oracleRecord+int64(n), n, oracleRecord)
	default:
		return row{}, fmt.Errorf("record %d: %w", o.records+1, err)
	}
	o.records++
	return row{
		// In decimal, as the same trace has it in text.
		content: strconv.AppendUint(o.id[:0], binary.LittleEndian.Uint64(o.record[oracleID:]), 10),
		size:    int64(binary.LittleEndian.Uint32(o.record[oracleSize:])),
		time:    o.steady(moment{whole: float64(binary.LittleEndian.Uint32(o.record[oracleTime:]))}),
		timed:   true, sized: true,
	}, nil
}
