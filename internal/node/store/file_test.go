package store

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/utilcache/utilcache/ndn"
)

// version1 was saved by the first build that could. Users have such files, so it must never be made anew.
func version1(t testing.TB) []byte {
	file, err := os.ReadFile("testdata/version1")
	if err != nil {
		t.Fatal(err)
	}
	return file
}

// entriesIn reads a file, after so long on disk, for a node whose clock shows 1,000 seconds.
func entriesIn(file []byte, aged time.Duration) (entries []Entry, err error) {
	f, err := openFile("file", bytes.NewReader(file), int64(len(file)))
	if err != nil {
		return nil, err
	}
	f.now, f.tick, f.aged = 1000, time.Second, aged
	err = f.Each(func(e *Entry) error {
		own := *e
		own.Data, own.Name = bytes.Clone(e.Data), bytes.Clone(e.Name)
		entries = append(entries, own)
		return nil
	})
	return entries, err
}

func TestVersion1Opens(t *testing.T) {
	for aged, freshUntil := range map[time.Duration]int{0: 4599, 10 * time.Minute: 3999, time.Hour: 0, math.MaxInt64: 0} {
		entries, err := entriesIn(version1(t), aged)
		var got []string
		for _, e := range entries {
			var p ndn.Packet
			if size, err := p.Decode(e.Data); err != nil || size != e.Size || !p.Name().Equal(e.Name) {
				t.Errorf("%v is no such Data: %v", e.Name, err)
			}
			got = append(got, fmt.Sprint(e.Name, e.Key(), e.Cost, float64(e.Mean)/256, e.Estimated, e.Count, e.Idle, e.Span, e.FreshUntil))
		}
		want := []string{
			fmt.Sprint("/fresh /fresh 100 100 false 1 1.25 1.5 ", freshUntil),
			"/counted /counted 700 650.5 true 3 0.5 1.5 0",
			"/prefix/a /prefix/a 100 100 false 1 0.25 1.5 0",
			"/prefix/a /prefix 100 100 false 1 0 1.5 0",
		}
		if err != nil || !slices.Equal(got, want) {
			t.Errorf("after %v: %v\n%s", aged, err, strings.Join(got, "\n"))
		}
	}
}

func TestAnyDamageIsFound(t *testing.T) {
	whole := version1(t)
	refused := func(what string, file []byte) error {
		_, err := entriesIn(file, 0)
		if _, ok := errors.AsType[*FileError](err); !ok {
			t.Fatalf("%s gives %v", what, err)
		}
		return err
	}
	for i := range whole {
		flipped := slices.Clone(whole)
		flipped[i] ^= 1 << (i % 8)
		_ = refused(fmt.Sprint("a flip in byte ", i), flipped)
		_ = refused(fmt.Sprint("a cut at byte ", i), whole[:i])
		_ = refused(fmt.Sprint("a loss of byte ", i), slices.Delete(slices.Clone(whole), i, i+1))
	}
	_ = refused("a second copy", slices.Concat(whole, whole))
	whole[len(magic)]++
	if err := refused("a later version", whole); !strings.Contains(err.Error(), "version 2") {
		t.Error(err)
	}
}

// reseal gives each part the checksum that it should have, so that a fuzzer gets past them.
func reseal(file []byte) {
	var seed uint32
	for at, size := 0, startSize; at+size+sumSize <= len(file); {
		sum := sumOf(seed, int64(at), file[at:][:size])
		if order.PutUint32(file[at+size:], sum); at == 0 {
			seed = sum
		}
		if at, size = at+size+sumSize, endSize; len(file)-at > endSize+sumSize {
			size = recordSize + int(order.Uint16(file[at:]))
		}
	}
}

func FuzzFile(f *testing.F) {
	whole := version1(f)
	f.Add(whole, false)
	f.Add(whole, true)
	want, _ := entriesIn(whole, 0)
	f.Fuzz(func(t *testing.T, file []byte, sealed bool) {
		if file = slices.Clone(file); sealed {
			reseal(file)
		}
		entries, err := entriesIn(file, 0)
		if err == nil && !sealed && !slices.EqualFunc(entries, want, func(a, b Entry) bool { return bytes.Equal(a.Data, b.Data) }) {
			t.Fatal("a damaged file passes")
		}
		// Whatever is taken must make an entry that the store reads back the same.
		for _, e := range entries {
			if e.Size > maxData {
				continue // an Import leaves it out
			}
			var back Entry
			value := sliceOf[byte](make([]uint64, (headerSize+maxData)/8))
			if rest := e.encode(value); len(rest) > 0 || !back.decode(value, headerSize) || !bytes.Equal(back.Data, e.Data) || !back.Key().Equal(e.Key()) {
				t.Fatalf("%+v is read back as %+v", e, back)
			}
		}
	})
}

func TestNoClockMakesAFileYounger(t *testing.T) {
	const hour = time.Hour
	boot, reboot := [16]byte{1}, [16]byte{2}
	saved := moment{100 * hour, boot, 5 * hour}
	for name, c := range map[string]struct {
		now  moment
		want time.Duration
	}{
		"the same boot":               {moment{102 * hour, boot, 7 * hour}, 2 * hour},
		"a clock set back a little":   {moment{101 * hour, boot, 7 * hour}, 2 * hour},
		"a clock set back far":        {moment{50 * hour, boot, 7 * hour}, 2 * hour},
		"a machine that was paused":   {moment{110 * hour, boot, 7 * hour}, 10 * hour},
		"another boot":                {moment{103 * hour, reboot, 9 * hour}, 3 * hour},
		"another boot, before a save": {moment{99 * hour, reboot, 9 * hour}, math.MaxInt64},
	} {
		if got := c.now.since(saved); got != c.want {
			t.Errorf("%s: %v have passed, want %v", name, got, c.want)
		}
	}
	if thisMoment().Boot == [16]byte{} {
		t.Error("this boot has no id")
	}
}
