// Package mocknfd plays a forwarder's management on a Unix socket, for tests.
package mocknfd

import (
	"encoding/binary"
	"net"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/utilcache/utilcache/ndn"
)

// The datasets.
const (
	Faces      = "faces/list"
	FIB        = "fib/list"
	Strategies = "strategy-choice/list"
	Store      = "cs/info"
)

// How long each forwarder's datasets are fresh.
const (
	LikeNFD  = time.Second
	LikeNDND = time.Millisecond
)

const segmentSize = 8000

// Server answers for the datasets that it has been given.
type Server struct {
	Socket string // any user may connect

	freshness time.Duration
	mu        sync.Mutex
	datasets  map[string][]byte
	asked     map[string]int
	fault     func(reply []byte) []byte
}

// Start serves until the test ends, at first with no faces or routes, and best-route everywhere.
func Start(t testing.TB, freshness time.Duration) *Server {
	t.Helper()
	dir, err := os.MkdirTemp("", "mocknfd") //nolint:usetesting // a test's name may be too long for a socket's path
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	s := &Server{Socket: filepath.Join(dir, "socket"), freshness: freshness, asked: map[string]int{}}
	s.datasets = map[string][]byte{Faces: nil, FIB: nil, Strategies: Strategy("/", "best-route/v=5"), Store: StoreInfo(100)}
	listener, err := net.Listen("unix", s.Socket)
	if err != nil || os.Chmod(dir, 0o755) != nil || os.Chmod(s.Socket, 0o666) != nil {
		t.Fatal("cannot offer a socket: ", err)
	}
	t.Cleanup(func() { listener.Close() })
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go s.serve(conn)
		}
	}()
	return s
}

// Set replaces a dataset.
func (s *Server) Set(dataset string, entries ...[]byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.datasets[dataset] = slices.Concat(entries...)
}

// Spoil has each reply pass through fault, until it is called with nil.
func (s *Server) Spoil(fault func(reply []byte) []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.fault = fault
}

// Asked counts the Interests for a dataset.
func (s *Server) Asked(dataset string) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.asked[dataset]
}

// serve counts on a client that awaits each reply.
func (s *Server) serve(conn net.Conn) {
	defer conn.Close()
	for buf := make([]byte, ndn.MaxPacketSize); ; {
		var p ndn.Packet
		n, _ := conn.Read(buf)
		if _, err := p.Decode(buf[:n]); err != nil {
			return
		}
		_, _ = conn.Write(s.reply(p.Interest.Name)) // the next read fails too
	}
}

func (s *Server) reply(asked ndn.Name) (reply []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for dataset, content := range s.datasets {
		version := ndn.MustParseName("/localhost/nfd/" + dataset + "/v=1")
		for i := 0; reply == nil && (i == 0 || i*segmentSize < len(content)); i++ {
			if name := version.AppendNumber(ndn.Segment, uint64(i)); name.HasPrefix(asked) {
				data := ndn.Data{Name: name, Freshness: s.freshness, Content: content[i*segmentSize:]}
				if len(data.Content) > segmentSize {
					data.Content = data.Content[:segmentSize]
				} else {
					data.FinalBlockID = name[len(version):]
				}
				reply = data.Append(nil)
				s.asked[dataset]++
			}
		}
	}
	if s.fault != nil {
		return s.fault(reply)
	}
	return reply
}

func tlv(typ ndn.ComponentType, parts ...[]byte) []byte {
	return ndn.AppendComponent(nil, typ, slices.Concat(parts...))
}

func number(typ ndn.ComponentType, v int) []byte {
	return tlv(typ, binary.BigEndian.AppendUint32(nil, uint32(v)))
}

// Face is an entry of Faces.
type Face struct {
	ID                     int
	Remote, Local          string
	Scope, LinkType, Flags int
	MTU                    int
}

// Entry encodes the face, with a counter among its fields.
func (f Face) Entry() []byte {
	return tlv(128, number(105, f.ID), tlv(114, []byte(f.Remote)), tlv(129, []byte(f.Local)),
		number(132, f.Scope), number(133, 0), number(134, f.LinkType), number(137, f.MTU), number(144, 7), number(108, f.Flags))
}

// Route is an entry of FIB. A face's ID and its cost take turns.
func Route(prefix string, facesAndCosts ...int) []byte {
	fields := tlv(7, ndn.MustParseName(prefix))
	for hop := range slices.Chunk(facesAndCosts, 2) {
		fields = append(fields, tlv(129, number(105, hop[0]), number(106, hop[1]))...)
	}
	return tlv(128, fields)
}

// Strategy is an entry of Strategies.
func Strategy(prefix, name string) []byte {
	return tlv(128, tlv(7, ndn.MustParseName(prefix)), tlv(107, tlv(7, ndn.MustParseName("/localhost/nfd/strategy/"+name))))
}

// StoreInfo is the entry of Store.
func StoreInfo(capacity int) []byte {
	return tlv(128, number(131, capacity), number(108, 3), number(135, 0), number(129, 0), number(130, 0))
}
