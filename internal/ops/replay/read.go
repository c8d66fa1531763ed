package replay

import (
	"errors"
	"fmt"
	"io"
	"math"

	"github.com/utilcache/utilcache/internal/base/compression"
	"github.com/utilcache/utilcache/internal/base/hostmem"
	"github.com/utilcache/utilcache/pktgen"
)

// packetBytes is what a replay takes for each packet beside its bytes, up to printing its verdict.
const packetBytes = 3000

// Read returns a capture's packets. With an error it returns those before it, unless the file is past a limit.
func Read(r io.Reader) (packets []pktgen.Captured, err error) {
	if file, ok := r.(io.ReaderAt); ok {
		if err := compression.Check(io.NewSectionReader(file, 0, math.MaxInt64), compression.DefaultLimit); err != nil {
			return nil, err
		}
	}
	capture, err := pktgen.NewCaptureReader(r)
	if err != nil {
		return nil, err
	}
	for bytes := 0.0; ; {
		p, err := capture.Next()
		switch {
		case errors.Is(err, io.EOF):
			return packets, nil
		case errors.Is(err, compression.ErrLimit):
			return nil, err
		case err != nil:
			return packets, err
		}
		// Reassembly copies a frame, and the collector lets the heap double.
		if bytes += packetBytes + 4*float64(len(p.Frame)); bytes > hostmem.Room() {
			return nil, fmt.Errorf("packet %d: a replay holds the capture in memory, and the limit is %s, three quarters of what the machine allows; split the file",
				len(packets)+1, hostmem.Mebibytes(uint64(hostmem.Room())))
		}
		packets = append(packets, p)
	}
}
