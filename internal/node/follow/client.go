// Package follow reads a forwarder's faces, FIB and strategy choices over NFD's management
// protocol, which ndnd speaks too, and works out which of its routes the kernel may take over.
// It sends no command, and so needs no key.
package follow

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"time"

	"github.com/utilcache/utilcache/ndn"
)

// DefaultSocket is where both forwarders listen.
const DefaultSocket = "/run/nfd/nfd.sock"

const (
	patience   = 2 * time.Second // for a whole poll
	maxDataset = 32 << 20        // bytes
	// facesEvery is how many polls of ndnd may go by the faces of an earlier one.
	facesEvery = 10
)

// A Client polls the forwarder at Socket. It connects when it must, and is not for concurrent use.
type Client struct {
	Socket string

	conn    net.Conn
	packets *bufio.Scanner
	// freshness is how long the forwarder may answer with a dataset that it has already made.
	freshness time.Duration
	faces     map[uint64]Face
	facesAge  int // polls
	// lenient is whether a dataset has come by this connection without CanBePrefix, and strict whether none would by the last.
	lenient, strict bool
}

// Close ends the connection, if there is one.
func (c *Client) Close() {
	if c.conn != nil {
		c.conn.Close()
	}
	*c = Client{Socket: c.Socket}
}

// Crowds reports whether each reply takes a place in the forwarder's content store. ndnd's do,
// and in return they are always new. NFD's stay out of it, and may be a second old.
func (c *Client) Crowds() bool { return c.freshness > 0 && c.freshness < 100*time.Millisecond }

// Poll reads the forwarder's state, which the caller must not change.
func (c *Client) Poll(ctx context.Context) (s State, err error) {
	err = c.converse(ctx, func() (err error) {
		if s.FIB, err = read(c, "fib/list", parseFIB); err != nil {
			return err
		}
		if s.Strategies, err = read(c, "strategy-choice/list", parseStrategies); err != nil {
			return err
		}
		if c.facesAge++; !c.Crowds() || c.facesAge >= facesEvery || !c.knowsFaces(s.FIB) {
			c.faces, err = read(c, "faces/list", parseFaces)
			c.facesAge = 0
		}
		s.Faces = c.faces
		return err
	})
	return s, err
}

func (c *Client) knowsFaces(fib map[string][]NextHop) bool {
	for _, hops := range fib {
		for _, hop := range hops {
			if _, known := c.faces[hop.Face]; !known {
				return false
			}
		}
	}
	return true
}

// StoreSize asks the forwarder at socket how many packets its content store holds, at the least.
func StoreSize(ctx context.Context, socket string) (size uint64, err error) {
	c := &Client{Socket: socket}
	defer c.Close()
	err = c.converse(ctx, func() (err error) {
		size, err = read(c, "cs/info", parseStoreSize)
		return err
	})
	return size, err
}

// converse gives talk a connection, for a while. After an error there is no telling what is still to come by it.
func (c *Client) converse(ctx context.Context, talk func() error) (err error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	if c.conn == nil {
		conn, err := new(net.Dialer).DialContext(ctx, "unix", c.Socket)
		if err != nil {
			c.Close() // the next to listen may be another forwarder
			return fmt.Errorf("cannot connect: %w", cause(err))
		}
		c.use(conn)
	}
	conn := c.conn
	stop := context.AfterFunc(ctx, func() { conn.Close() })
	if err = talk(); !stop() {
		strict := c.Crowds() && !c.lenient && !c.strict
		c.Close()
		c.strict = strict
		return fmt.Errorf("it does not answer within %v", patience)
	}
	if err != nil {
		c.Close()
	}
	return err
}

func (c *Client) use(conn net.Conn) {
	c.conn, c.packets = conn, bufio.NewScanner(conn)
	c.packets.Buffer(nil, 2*ndn.MaxPacketSize)
	c.packets.Split(splitPacket)
}

// cause strips a socket's error of the path, which whoever reports it has given.
func cause(err error) error {
	if call, ok := errors.AsType[*os.SyscallError](err); ok {
		return call.Err
	}
	return err
}

func splitPacket(stream []byte, _ bool) (int, []byte, error) {
	_, _, rest, err := ndn.ReadTLV(stream)
	if errors.Is(err, ndn.ErrTruncated) {
		return 0, nil, nil
	}
	size := len(stream) - len(rest)
	return size, stream[:size], err
}

func read[T any](c *Client, dataset string, parse func([]byte) (T, error)) (parsed T, err error) {
	content, err := c.fetch(ndn.MustParseName("/localhost/nfd/" + dataset))
	if err == nil {
		parsed, err = parse(content)
	}
	if err != nil {
		err = fmt.Errorf("cannot read %s: %w", dataset, err)
	}
	return parsed, err
}

// fetch joins the segments of a dataset's latest version.
func (c *Client) fetch(dataset ndn.Name) (content []byte, err error) {
	// For CanBePrefix, ndnd walks through every version that its store has ever held, which would take longer
	// with each poll. It matches the reply by a PitToken, and so needs no such flag.
	byPrefix := c.strict || !c.Crowds()
	data, err := c.ask(ndn.Interest{Name: dataset, CanBePrefix: byPrefix, MustBeFresh: true})
	if err != nil {
		return nil, err
	}
	c.freshness, c.lenient = data.Freshness, c.lenient || !byPrefix
	_, _, segment, err := ndn.ReadTLV(data.Name[len(dataset):])
	if err != nil || len(segment) == 0 {
		return nil, errors.New("the reply has no version and segment")
	}
	version := ndn.Name(bytes.Clone(data.Name[:len(data.Name)-len(segment)]))
	for number := uint64(0); ; number++ {
		name := version.AppendNumber(ndn.Segment, number)
		if number > 0 || !data.Name.Equal(name) {
			if data, err = c.ask(ndn.Interest{Name: name}); err != nil {
				return nil, err
			}
		}
		if content = append(content, data.Content...); len(content) > maxDataset {
			return nil, fmt.Errorf("it is over %d MiB", maxDataset>>20)
		}
		if bytes.Equal(data.FinalBlockID, name[len(version):]) {
			return content, nil
		}
	}
}

// ask returns Data that is valid until the next call.
func (c *Client) ask(interest ndn.Interest) (ndn.Data, error) {
	interest.Nonce, interest.Lifetime = ndn.Some(rand.Uint32()), ndn.Some(patience)
	if _, err := c.conn.Write(interest.Append(nil)); err != nil {
		return ndn.Data{}, cause(err)
	}
	for c.packets.Scan() {
		var p ndn.Packet
		switch _, err := p.Decode(c.packets.Bytes()); {
		case err != nil:
			return ndn.Data{}, err
		case p.Kind == ndn.KindIdle || p.Kind == ndn.KindInterest: // a strategy may flood any face
		case p.Kind == ndn.KindNack || p.Data.ContentType != 0:
			return ndn.Data{}, errors.New("the forwarder refuses")
		case p.Kind == ndn.KindData && p.Data.Name.HasPrefix(interest.Name):
			return p.Data, nil
		default:
			return ndn.Data{}, errors.New("the reply is not what was asked for")
		}
	}
	if err := c.packets.Err(); err != nil {
		return ndn.Data{}, cause(err)
	}
	return ndn.Data{}, errors.New("the forwarder closed the connection")
}
