package tests

import (
	"bytes"
	"encoding/json"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/net/html"

	"github.com/utilcache/utilcache/internal/testenv"
)

// reportOf runs a small experiment. It returns the page's text and the figures' directory.
func reportOf(t *testing.T, args ...string) (r result, text, dir string) {
	t.Helper()
	dir = filepath.Join(t.TempDir(), "new", "figures")
	path := filepath.Join(dir, "page.html")
	r = utilcache(t, append(args, "--contents", "1000", "--warmup", "1000", "--requests", "1000", "--report", path, "--figures", dir)...)
	if r.code != 0 {
		t.Fatal(r)
	}
	source, err := os.ReadFile(path)
	must(t, err)
	page, err := html.Parse(bytes.NewReader(source))
	must(t, err)
	var all strings.Builder
	for node := range page.Descendants() {
		if node.Type == html.TextNode {
			all.WriteString(node.Data)
		} else if slices.Contains([]string{"script", "img", "link", "iframe"}, node.Data) {
			t.Errorf("the page has a <%s>", node.Data)
		}
		for _, a := range node.Attr {
			if a.Key == "src" || a.Key == "href" || strings.HasPrefix(a.Key, "on") {
				t.Errorf("the page has %s=%q", a.Key, a.Val)
			}
		}
	}
	return r, all.String(), dir
}

// figureText checks that a figure is a one-page PDF and a well-formed SVG, and returns the SVG's text.
func figureText(t *testing.T, dir, name string) string {
	t.Helper()
	pdf, err := os.ReadFile(filepath.Join(dir, name+".pdf"))
	must(t, err)
	if pages := bytes.Count(pdf, []byte("/Type /Page\n")); pages != 1 {
		t.Errorf("%s.pdf has %d pages", name, pages)
	}
	svg, err := os.ReadFile(filepath.Join(dir, name+".svg"))
	must(t, err)
	var text strings.Builder
	for decoder := xml.NewDecoder(bytes.NewReader(svg)); ; {
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) {
			return text.String()
		}
		must(t, err)
		if data, ok := token.(xml.CharData); ok {
			text.Write(data)
		}
	}
}

func wantInReport(t *testing.T, where, text string, wants ...string) {
	t.Helper()
	for _, want := range wants {
		if !strings.Contains(text, want) {
			t.Errorf("%s lacks %q", where, want)
		}
	}
}

func TestReportOfASweep(t *testing.T) {
	t.Parallel()
	r, text, dir := reportOf(t, "sim", "--zipf", "0.6,1", "--cache-ratio", "1%,50%", "--runs", "2", "--json")
	wantInReport(t, "the page", text, "utilcache sim --zipf 0.6,1 --cache-ratio 1%,50% --runs 2")
	type estimate struct{ Mean, CI95 float64 }
	for _, run := range decode[[]struct{ Summary struct{ Gain estimate } }](t, r) {
		wantInReport(t, "the table", text, fmt.Sprintf("%.2f ± %.2f", 100*run.Summary.Gain.Mean, 100*run.Summary.Gain.CI95))
	}
	for _, metric := range []string{"gain", "latency", "hit-ratio"} {
		wantInReport(t, metric, figureText(t, dir, metric+"-by-zipf-cache-0.5"), "Zipf exponent", "lce-lru", "utility")
		wantInReport(t, metric, figureText(t, dir, metric+"-by-cache-zipf-0.6"), "Cache size", "50%")
	}
}

func TestReportOfOneRun(t *testing.T) {
	t.Parallel()
	for _, args := range []string{"sim --policy lce-lru", "sim --policy none", "lab --policy lce-lru"} {
		t.Run(args, func(t *testing.T) {
			if strings.HasPrefix(args, "lab") {
				testenv.Root(t)
			}
			r, _, dir := reportOf(t, strings.Fields(args+" --topology single --json")...)
			run := decode[[]struct {
				Policy   string
				HitRatio float64 `json:"hit_ratio"`
			}](t, r)[0]
			wantInReport(t, "the bars", figureText(t, dir, "hit-ratio"), fmt.Sprintf("%.1f", 100*run.HitRatio))
			label := fmt.Sprintf(": %.1f%%\n", 100*run.HitRatio)
			if text := figureText(t, dir, "hits-"+run.Policy); strings.Contains(text, label) != (run.HitRatio > 0) {
				t.Errorf("a hit ratio of %g, and the map says %q", run.HitRatio, text)
			}
		})
	}
}

func TestReportKeepsLabelsText(t *testing.T) {
	t.Parallel()
	const name = "</title><script>alert(1)</script>"
	quoted := func(s string) []byte { out, _ := json.Marshal(s); return out }
	for label, want := range map[string]string{
		`</text><img src=x>`: `</text><img src=x>`,
		`<text " onload="a`:  `<text " onload="a`,
		`]]>&amp;{{.}}$\x$`:  `]]>&amp;{{.}}$\x$`,
		"Łódź Αθήνα 東京 🙂":    "Łódź Αθήνα 東京 🙂",
		"a\u202eb":           "a\ufffdb",
	} {
		path := filepath.Join(t.TempDir(), "<img src=x>.json")
		must(t, os.WriteFile(path, fmt.Appendf(nil, `{"name": %s,
 "nodes": [{"id": "u", "role": "consumer"}, {"id": %[2]s, "cache": 50}, {"id": "p", "role": "producer"}],
 "links": [{"a": "u", "b": %[2]s}, {"a": %[2]s, "b": "p"}]}`, quoted(name), quoted(label)), 0o600))
		_, text, dir := reportOf(t, "sim", "--topology", path, "--policy", "lce-lru")
		wantInReport(t, "the page", text, name, want, path)
		wantInReport(t, "the topology", figureText(t, dir, "topology"), want)
		wantInReport(t, "the map", figureText(t, dir, "hits-lce-lru"), want)
	}
}

func TestReportPathsAreCheckedFirst(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	trace := filepath.Join(dir, "trace")
	must(t, os.WriteFile(trace, []byte("1\n2\n"), 0o600))
	for want, args := range map[string][]string{
		"no such file":    {"sim", "--report", filepath.Join(dir, "missing", "r.html")},
		"is a directory":  {"lab", "--report", dir},
		"not a directory": {"sim", "--figures", trace},
		"is an input":     {"sim", "--trace", trace, "--report", trace},
		"need a path":     {"sim", "--report", ""},
		"no results":      {"lab", "--dry-run", "--report", filepath.Join(dir, "r.html")},
	} {
		if r := utilcache(t, args...); r.code == 0 || r.stdout != "" || !strings.Contains(r.stderr, want) {
			t.Errorf("%q: want %q and no results, got %v", args, want, r)
		}
	}
}
