package trace

import (
	"fmt"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

func logLine(second, request, rest string) string {
	return fmt.Sprintf("192.0.2.1 - - [31/Jan/2024:12:00:%s +0100] \"%s\" %s\n", second, request, rest)
}

var commonLog = logLine("00", "GET /a HTTP/1.1", "200 10") + logLine("01", "GET /b?x,id,y HTTP/1.0", "404 -") + logLine("03", "HEAD /a", "200 0")

func TestAccessLogAsServersWriteIt(t *testing.T) {
	wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(commonLog)
	for _, data := range []string{
		commonLog,
		wide,
		gzipped(commonLog),
		"\uFEFF" + strings.ReplaceAll(commonLog, "\n", "\r\n\r\n"),
		strings.ReplaceAll(commonLog, "\n", "\r"),
		strings.ReplaceAll(commonLog, "\n", ` "-" "Agent/1 (a; \"b\" 200 \xe9)" 0.003`+"\n"),
		strings.ReplaceAll(commonLog, "\n", " \"-\" \"caf\xe9\"\n"),
		strings.ReplaceAll(commonLog, "192.0.2.1 - -", "example.org:443 [2001:db8::1] - ann lee"),
		strings.Replace(commonLog, "12:00:03 +0100", "11:00:03 +0000", 1),
		strings.ToLower(commonLog),
		"Log of Monday\n" + commonLog,
	} {
		reads(t, Options{}, data, "/a@0 /b?x,id,y@1 /a@3")
	}
}

func TestAccessLogSaysWhatItSkips(t *testing.T) {
	data := logLine("05", `GET /a "b" c HTTP/1.1`, "200 1") + logLine("06", "POST /form HTTP/1.1", "200 1") + logLine("06", "-", "408 0") +
		logLine("04", "GET /b HTTP/1.1", "200 1") + logLine("61", "GET /c HTTP/1.1", "200 1") + `192.0.2.1 - - [31/Jan`
	reads(t, Options{}, data, `/a "b" c@0 /b@0`,
		"other than GET and HEAD (2, the first at line 2)", "Log Format (2, the first at line 5)", "earlier one (1)")
	if _, err := (Options{Format: "access-log"}).Scan(t.Context(), save(t, "1\n2\n"), 9); err == nil || !strings.Contains(err.Error(), "not in the Common") {
		t.Errorf("got %v", err)
	}
}

func TestAccessLogAsATable(t *testing.T) {
	refuses(t, Options{Columns: "content=1"}, commonLog, "this is access-log")
	line := logLine("00", "GET /a HTTP/1.1", "200 10")
	reads(t, Options{Format: "csv", Columns: "content=1"}, line+line, "192.0.2.1 192.0.2.1")
	reads(t, Options{}, "id\tline\n1\t"+line+"2\t"+line, "1 2")
}
