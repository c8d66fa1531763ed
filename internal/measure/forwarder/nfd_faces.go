package forwarder

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"regexp"
	"strconv"
)

// Face describes one of NFD's faces.
type Face struct {
	Remote   string // a face URI
	Local    string // dev://NAME, which an Ethernet face needs
	Reliable bool   // NDNLP's link reliability
	MTU      int    // above which NFD sends NDNLP fragments; 0 keeps its default
}

// AddFace makes a face, which Route then finds by its remote.
func (n *NFD) AddFace(ctx context.Context, face Face) error {
	argv := n.opts.tool("nfdc", "face", "create", "remote", face.Remote)
	if face.Local != "" {
		argv = append(argv, "local", face.Local)
	}
	if face.Reliable {
		argv = append(argv, "reliability", "on")
	}
	if face.MTU > 0 {
		argv = append(argv, "mtu", strconv.Itoa(face.MTU))
	}
	_, err := n.run(ctx, argv)
	return err
}

// Packets counts one direction of a face.
type Packets struct{ Interests, Data, Nacks int }

var faceCounters = regexp.MustCompile(`in=\{\d+i \d+d \d+n \d+B\} out=\{\d+i \d+d \d+n`)

// Counters returns what the face to remote has received and sent.
func (n *NFD) Counters(ctx context.Context, remote string) (in, out Packets, err error) {
	list, err := n.run(ctx, n.opts.tool("nfdc", "face", "list", "remote", remote))
	if err != nil {
		return in, out, err
	}
	var octets int
	_, err = fmt.Sscanf(string(faceCounters.Find(list.Stdout)), "in={%di %dd %dn %dB} out={%di %dd %dn",
		&in.Interests, &in.Data, &in.Nacks, &octets, &out.Interests, &out.Data, &out.Nacks)
	if err != nil {
		err = fmt.Errorf("read a face's counters in %q: %w", list.Stdout, err)
	}
	return in, out, err
}

// LinkEvents counts, over all faces, what NFD's link layer has done.
type LinkEvents struct {
	// Frames on faces with link reliability.
	Sent, Acknowledged, Retransmitted int
	Late                              int // Acks for frames that it had taken for lost by then
	Overtaken                         int // frames taken for lost because later ones were acknowledged
	Exhausted                         int // packets given up after the last retransmission
	Marked                            int // packets that got a congestion mark here
}

// LinkEvents needs NFDOptions.LogLinks: NFD keeps these counters, but no command
// shows them. The log lags a little behind the packets.
func (n *NFD) LinkEvents() (LinkEvents, error) {
	log, err := os.ReadFile(n.running[0].logFile)
	count := func(phrase string) int { return bytes.Count(log, []byte(phrase)) }
	return LinkEvents{
		Sent:          count(" transmitting seq="),
		Acknowledged:  count("received ack for seq="),
		Retransmitted: count("retransmitting seq="),
		Late:          count("received ack for unknown"),
		Overtaken:     count("considered lost from acks"),
		Exhausted:     count("exceeded allowed retransmissions"),
		Marked:        count("marked as congested"),
	}, err
}

var marksReport = regexp.MustCompile(`Congestion marks: (\d+)`)

// CongestionMarks reads how many marked Data a fetch through NFD received.
func CongestionMarks(fetched Output) (int, error) {
	match := marksReport.FindSubmatch(fetched.Stderr)
	if match == nil {
		return 0, fmt.Errorf("ndnget reports no count of congestion marks: %s", fetched.Stderr)
	}
	return strconv.Atoi(string(match[1]))
}
