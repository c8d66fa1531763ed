package loader

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/node/datapath"
	"github.com/utilcache/utilcache/internal/node/pin"
)

const (
	// traceAll is the setting of SETTING_TRACE for every packet, with no expiry.
	traceAll = (1<<(64-datapath.TraceShift)-1)<<datapath.TraceShift | 1

	traceLease   = 2 * time.Second
	traceRenewal = traceLease / 8
	// takeoverWait bounds how long a node may be absent while another takes its place.
	takeoverWait = 3 * time.Second
)

// MaxSampling is the sparsest that a Tracer samples: one packet in so many.
const MaxSampling = 1<<datapath.TraceShift - 1

// Event is the datapath's decision on one NDN packet. Its slices are valid only during the call that it is given to.
type Event struct {
	Time    time.Time
	Hook    string // xdp or tc
	Reason  Reason
	In, Out int    // faces, or -1
	Type    string // interest, data or nack; empty if it was not read so far
	Name    []byte // the TLV-VALUE; nil if it was not read so far
	Sender  string // ADDRESS:PORT; the address alone for a later IP fragment; on Ethernet, the MAC
	Frame   []byte // empty for the last fragment of a reassembled packet
	Pricing
}

// Tracer reports a pinned node's decisions, and follows a node that takes its
// place. If Poll is not called for two seconds, the node stops tracing by itself.
type Tracer struct {
	// Pinned is the node being traced. Poll may replace it.
	Pinned *Pinned
	// Lost counts the events that found the ring full.
	Lost uint64

	dir     string
	oneIn   uint64
	lock    io.Closer
	tick    time.Duration
	lost    uint64 // the runtime setting, as last read
	renewed time.Time
}

// Trace starts sampling one packet in oneIn at the node in stateDir. A node takes one Tracer at a time.
func Trace(stateDir string, oneIn int) (*Tracer, error) {
	if oneIn < 1 || oneIn > MaxSampling {
		return nil, fmt.Errorf("cannot sample one packet in %d; use 1 to %d", oneIn, MaxSampling)
	}
	t := &Tracer{dir: stateDir, oneIn: uint64(oneIn)}
	if err := t.open(); err != nil {
		return nil, errors.Join(err, t.Close())
	}
	return t, nil
}

func (t *Tracer) open() error {
	pinned, err := OpenPinned(t.dir)
	if err != nil {
		return err
	}
	if t.lock == nil {
		if t.lock, err = pin.LockTracing(t.dir); errors.Is(err, pin.ErrLocked) {
			err = fmt.Errorf("the node at %s is already being traced; stop the other tracer first", t.dir)
		}
	}
	if err := errors.Join(err, pinned.Node.canRead(datapath.MapRuntimeSettings)); err != nil {
		pinned.Close()
		return err
	}
	t.Pinned = pinned
	n := pinned.Node
	c, err := n.constants()
	if err != nil {
		return err
	}
	t.tick = jiffy(c.Hz)
	err = errors.Join(
		n.maps.Set(datapath.SETTING_TRACE, 0),
		n.openEvents(),
		n.maps[datapath.MapRuntimeSettings].Lookup(datapath.SETTING_EVENTS_LOST, &t.lost),
	)
	if err != nil {
		return err
	}
	return t.renew()
}

func (t *Tracer) renew() error {
	now, err := sinceJiffyZero()
	if err != nil {
		return err
	}
	t.renewed = time.Now()
	return t.Pinned.Node.maps.Set(datapath.SETTING_TRACE, uint64((now+traceLease)/t.tick)<<datapath.TraceShift|t.oneIn)
}

// Poll hands over waiting events until each returns false. The datapath wakes nobody, so call it often.
func (t *Tracer) Poll(each func(Event) bool) error {
	var monotonic unix.Timespec
	if err := unix.ClockGettime(unix.CLOCK_MONOTONIC, &monotonic); err != nil {
		return os.NewSyscallError("clock_gettime", err)
	}
	n, boot := t.Pinned.Node, time.Now().Add(-time.Duration(monotonic.Nano()))
	var lost uint64
	var decodeErr error
	err := n.events.read(func(record []byte) bool {
		var e Event
		e, decodeErr = n.decodeEvent(record, boot)
		// Under a flood the ring is never empty, and the lease still needs renewing.
		return decodeErr == nil && each(e) && time.Since(t.renewed) < traceRenewal
	})
	if err := errors.Join(err, decodeErr, n.maps[datapath.MapRuntimeSettings].Lookup(datapath.SETTING_EVENTS_LOST, &lost)); err != nil {
		return fmt.Errorf("read events: %w", err)
	}
	t.Lost, t.lost = t.Lost+lost-t.lost, lost
	switch {
	case time.Since(t.renewed) < traceRenewal:
		return nil
	case !t.Pinned.Replaced():
		t.followFaces()
		return t.renew()
	}
	for start := time.Now(); ; time.Sleep(takeoverWait / 100) {
		if err = errors.Join(t.leave(), t.open()); !errors.Is(err, pin.ErrNotServing) || time.Since(start) > takeoverWait {
			return err
		}
	}
}

// followFaces gives t another Pinned if the node has had its faces replaced.
func (t *Tracer) followFaces() {
	n := t.Pinned.Node
	// An error, or another node's faces, means a takeover, which the next round follows.
	if meta, err := t.Pinned.ReadMeta(); err == nil && !t.Pinned.Replaced() && !slices.Equal(meta.Handover.Faces, n.handover.Faces) {
		t.Pinned.Meta, n.handover.Faces = meta, meta.Handover.Faces
		n.indexFaces()
		t.Pinned = new(*t.Pinned)
	}
}

func (t *Tracer) leave() (err error) {
	if t.Pinned != nil {
		err = errors.Join(t.Pinned.Node.maps.Set(datapath.SETTING_TRACE, 0), t.Pinned.Node.events.close())
		t.Pinned.Close()
	}
	t.Pinned = nil
	return err
}

// Close turns tracing off.
func (t *Tracer) Close() (err error) {
	if t.Pinned != nil {
		err = t.Pinned.Node.withdrawEventRing()
	}
	err = errors.Join(err, t.leave())
	if t.lock != nil {
		err = errors.Join(err, t.lock.Close())
	}
	return err
}

func (n *Node) decodeEvent(record []byte, boot time.Time) (Event, error) {
	const interestType, dataType, macs = 5, 6, 12
	var raw datapath.Event
	if n.hasShortEvents() {
		const short = unsafe.Offsetof(raw.Ewma)
		record = slices.Concat(record[:short], make([]byte, unsafe.Sizeof(raw)-short), record[short:])
	}
	size, err := binary.Decode(record, binary.NativeEndian, &raw)
	if err != nil {
		return Event{}, err
	}
	frame := record[size:]
	e := Event{
		Time: boot.Add(time.Duration(raw.Time)), Hook: datapath.HookNames[raw.Hook], Reason: Reason(n.handover.Layout.Reason(raw.Reason)),
		In: n.faceIndex(inFace(raw)), Out: n.faceIndex(outFace(raw)), Frame: frame[:min(int(raw.FrameLen), len(frame))],
		Sender: sender(frame), Pricing: pricingOf(raw),
	}
	switch {
	case e.Reason == ReasonNack || e.Reason == ReasonNackDelivered:
		e.Type = "nack"
	case raw.Type == interestType || e.Reason == ReasonHit: // the type is the reply's by now
		e.Type = "interest"
	case raw.Type == dataType:
		e.Type = "data"
	}
	if end := int(raw.Name) + int(raw.NameLen); raw.Name != 0 && end <= len(frame) {
		e.Name = frame[raw.Name:end]
	}
	if raw.Vlan != 0 && len(e.Frame) > macs { // the kernel took the tag off
		e.Frame = slices.Concat(e.Frame[:macs], binary.BigEndian.AppendUint32(nil, unix.ETH_P_8021Q<<16|uint32(raw.Vlan)), e.Frame[macs:])
	}
	return e, nil
}

// An event has each face's number in two parts.
func inFace(e datapath.Event) uint32  { return uint32(e.FaceHigh)<<8 | uint32(e.Face) }
func outFace(e datapath.Event) uint32 { return uint32(e.OutHigh)<<8 | uint32(e.Out) }
