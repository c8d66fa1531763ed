package trace

import (
	"bytes"
	"compress/gzip"
	"encoding/hex"
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/klauspost/compress/zstd"
	"github.com/ulikunitz/xz"

	"github.com/utilcache/utilcache/internal/base/compression"
)

func compressed[W io.WriteCloser](text string, open func(io.Writer) (W, error)) string {
	var buf bytes.Buffer
	w, err := open(&buf)
	if err != nil {
		panic(err)
	}
	_, _ = io.WriteString(w, text)
	w.Close()
	return buf.String()
}

func gzipped(text string) string {
	return compressed(text, func(w io.Writer) (*gzip.Writer, error) { return gzip.NewWriter(w), nil })
}

func zstded(text string) string {
	return compressed(text, func(w io.Writer) (*zstd.Encoder, error) { return zstd.NewWriter(w) })
}

func xzed(text string) string { return compressed(text, xz.WriterConfig{DictCap: 4096}.NewWriter) }

// compressedLists holds the list 5, 3, 5 by codec. Go cannot write bzip2.
func compressedLists() map[string]string {
	const list = "5\n3\n5\n"
	bzipped, _ := hex.DecodeString("425a683931415926535947468f7b000002480000100a00200030cc0c7a885e2ee48a70a1208e8d1ef6")
	return map[string]string{"gzip": gzipped(list), "zstd": zstded(list), "xz": xzed(list), "bzip2": string(bzipped)}
}

func TestCompression(t *testing.T) {
	for codec, data := range compressedLists() {
		reads(t, Options{}, data, "5 3 5")
		reads(t, Options{}, data+data, "5 3 5 5 3 5")
		for end := 10; end < len(data); end++ {
			refuses(t, Options{}, data[:end], fmt.Sprintf("the %s file is cut short: it ends at byte %d", codec, end))
		}
		damaged := []byte(data + data)
		damaged[len(data)-3] ^= 0x55
		refuses(t, Options{}, string(damaged), "the "+codec+" file is damaged")
	}
	reads(t, Options{}, "\x50\x2a\x4d\x18\x01\x00\x00\x00-"+zstded("5\n"), "5")
	reads(t, Options{}, xzed("5\n")+"\x00\x00\x00\x00", "5")
	reads(t, Options{}, "BZh9\nBZh1\n", "BZh9 BZh1")
}

func TestCutShortNamesThePlace(t *testing.T) {
	for data, want := range map[string]string{
		strings.Repeat("1\n", 100000): "line 100001",
		commonLog:                     "line 4",
		oracleFile(record{1, 1, 1, -1}, record{1, 2, 1, -1}): "record 3",
		pcapFile(ethernet(interest("/a"))):                   "packet 2",
	} {
		zipped := gzipped(data)
		refuses(t, Options{}, zipped[:len(zipped)-4], want+": the gzip file is cut short")
	}
}

func TestLimits(t *testing.T) {
	text := strings.Repeat("1\n", 1<<20)
	for limit, refused := range map[compression.Limit]bool{
		{Bytes: 1 << 20, Ratio: 200}: true, {Bytes: 2 << 20, Ratio: 200}: false, {Bytes: 1 << 20, Ratio: 1 << 20}: false, {}: false,
	} {
		for _, data := range []string{gzipped(text), zstded(text)} {
			r, err := compression.NewReader(strings.NewReader(data), limit)
			if err != nil {
				t.Fatal(err)
			}
			if err := compression.Check(strings.NewReader(data), limit); (err != nil) != refused {
				t.Errorf("%+v: the check beforehand gave %v", limit, err)
			}
			n, err := io.Copy(io.Discard, r)
			if strings.Contains(fmt.Sprint(err), "expands past the limit of 1 MiB and 200 times") != refused || (n < int64(len(text))) != refused {
				t.Errorf("%+v: %d bytes, %v", limit, n, err)
			}
		}
	}
	const gibibyteWindow = "\x28\xb5\x2f\xfd\x00\xa0\x11\x00\x001\n"
	refuses(t, Options{}, gibibyteWindow, "needs a window past the limit of 128 MiB")
}
