package replay

import (
	"context"
	"errors"
	"io"

	"github.com/utilcache/utilcache/pktgen"
)

// Read returns a capture's packets. With an error it returns those before it.
func Read(ctx context.Context, r io.Reader) ([]pktgen.Captured, error) {
	// A read from a pipe or a terminal cannot be interrupted, only abandoned.
	var packets []pktgen.Captured
	done := make(chan error, 1)
	go func() {
		var err error
		packets, err = readAll(r)
		done <- err
	}()
	select {
	case err := <-done:
		return packets, err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func readAll(r io.Reader) (packets []pktgen.Captured, err error) {
	capture, err := pktgen.NewCaptureReader(r)
	if err != nil {
		return nil, err
	}
	for {
		p, err := capture.Next()
		if errors.Is(err, io.EOF) {
			return packets, nil
		} else if err != nil {
			return packets, err
		}
		packets = append(packets, p)
	}
}
