package sockets

import (
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"strings"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// established is the kernel's TCP_ESTABLISHED, the state of a connected UDP socket too.
const established = 1

// UDP returns the queue of each socket on a port, over IPv4 or IPv6. It leaves
// out those on a loopback address, which no neighbour reaches.
func (l *Lister) UDP(port uint16) ([]Queue, error) {
	if l.diag != nil {
		queues, err := l.udpByDiag(port)
		if !errors.Is(err, unix.ENOENT) && !errors.Is(err, unix.EINVAL) {
			return queues, err
		}
		l.closeDiag()
	}
	return l.udpByProc(port)
}

// udpByDiag has the kernel pick the port, so the host's other sockets cost little.
func (l *Lister) udpByDiag(port uint16) (queues []Queue, err error) {
	// Offsets in struct inet_diag_req_v2, and then in struct inet_diag_msg.
	const atStates, atPort, requestSize = 4, 8, 56
	const atState, atAddress, atQueue, atInode, replySize = 1, 8, 56, 68, 72
	for family, addressSize := range map[uint8]int{unix.AF_INET: 4, unix.AF_INET6: 16} {
		if family == unix.AF_INET6 && l.udp6 == nil {
			continue
		}
		body := [requestSize]byte{family, unix.IPPROTO_UDP}
		binary.NativeEndian.PutUint32(body[atStates:], ^uint32(0))
		binary.BigEndian.PutUint16(body[atPort:], port)
		request := nl.NewNetlinkRequest(nl.SOCK_DIAG_BY_FAMILY, unix.NLM_F_DUMP)
		request.Sockets = map[int]*nl.SocketHandle{unix.NETLINK_SOCK_DIAG: l.diag}
		request.AddRawData(body[:])
		err := request.ExecuteIter(unix.NETLINK_SOCK_DIAG, nl.SOCK_DIAG_BY_FAMILY, func(reply []byte) bool {
			if len(reply) >= replySize && !isLoopback(reply[atAddress:atAddress+addressSize]) {
				queues = append(queues, Queue{
					Inode:     uint64(binary.NativeEndian.Uint32(reply[atInode:])),
					Bytes:     uint64(binary.NativeEndian.Uint32(reply[atQueue:])),
					Connected: reply[atState] == established,
				})
			}
			return true
		})
		if err != nil {
			return nil, fmt.Errorf("list the sockets on UDP port %d: %w", port, err)
		}
	}
	return queues, nil
}

func (l *Lister) udpByProc(port uint16) (queues []Queue, err error) {
	const local, state, queued, inode = 1, 3, 4, 9 // columns
	suffix := fmt.Sprintf(":%04X", port)
	row := func(fields []string) error {
		digits, onPort := strings.CutSuffix(fields[local], suffix)
		if !onPort {
			return nil
		}
		address, addressErr := hex.DecodeString(digits)
		for word := address; len(word) >= 4; word = word[4:] { // each is printed as a number of this machine
			binary.NativeEndian.PutUint32(word, binary.BigEndian.Uint32(word))
		}
		_, received, _ := strings.Cut(fields[queued], ":")
		bytes, bytesErr := strconv.ParseUint(received, 16, 64)
		id, idErr := strconv.ParseUint(fields[inode], 10, 64)
		if !isLoopback(address) {
			queues = append(queues, Queue{id, bytes, fields[state] == fmt.Sprintf("%02X", established)})
		}
		return errors.Join(addressErr, bytesErr, idErr)
	}
	err = errors.Join(eachRow(l.udp, inode+1, row), eachRow(l.udp6, inode+1, row))
	return queues, err
}

func isLoopback(address []byte) bool {
	addr, _ := netip.AddrFromSlice(address)
	return addr.Unmap().IsLoopback()
}
