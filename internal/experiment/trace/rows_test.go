package trace

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/utilcache/utilcache/internal/base/textfile"
)

// FuzzTrace checks that rows are sound, and that line endings do not change them.
func FuzzTrace(f *testing.F) {
	f.Add("\uFEFFconsumer,content,producer,time\nu,é,p,10\nconsumer,content,producer,time\nv,7,q,10.5\n")
	f.Add("sep=;\nMonday, all day;;;\n;;;\nConsumer;Content ID;Time (s)\nu;é;10\n\nv;7;10,5")
	f.Add("\"size\", \"time_ms\",\"name\",\n\"1,\"\"5\",0, \"é\" ,\n,500,7\n")
	f.Add("time\tid\tcontent\n2024-01-31 23:59:59\t\té\n2024-01-31T23:59:59.5Z\t2\t7\n")
	f.Add("content  time\né  0\n# note\n7  .5\n")
	f.Add("A title\n1\n\"2\"\n/a,b\n")
	f.Fuzz(func(t *testing.T, text string) {
		read := func(text string) (all []string) {
			decoded, err := textfile.NewReader(strings.NewReader(text))
			if err != nil {
				return nil
			}
			rows, err := newRows(io.NopCloser(decoded))
			for last := 0.0; err == nil; {
				var r row
				if r, err = rows.next(); err == nil {
					if len(r.content) == 0 || !(r.time >= last) {
						t.Fatalf("line %d gave %+v", rows.line, r)
					}
					all, last = append(all, fmt.Sprint(r)), r.time
				}
			}
			return all
		}
		got := read(text)
		if !strings.ContainsAny(text, "\r\x00\x1f\uFFFD") && !slices.Equal(got, read(strings.ReplaceAll(text, "\n", "\r\n"))) {
			t.Error("CRLF changes the requests")
		}
	})
}
