package agent

import (
	"bufio"
	"errors"
	"io"
	"net"
	"net/http"
	"os"
	"testing"
	"time"
)

// scraper sends the start of a request, or all of it.
func (l *line) scraper(a *Agent, request string) (conn net.Conn) {
	l.Helper()
	must(l, l.ns.Do(func() (err error) { conn, err = net.Dial("tcp", a.config.Metrics); return err }))
	l.Cleanup(func() { conn.Close() })
	must(l, conn.SetDeadline(time.Now().Add(scrapeTimeout+patience)))
	_, err := io.WriteString(conn, "GET /metrics HTTP/1.1\r\nHost: node\r\n"+request)
	must(l, err)
	return conn
}

func (l *line) expectLetGo(conn net.Conn) {
	l.Helper()
	if _, err := io.Copy(io.Discard, conn); errors.Is(err, os.ErrDeadlineExceeded) {
		l.Fatal("the server keeps the connection")
	}
}

func TestScrapersThatNeverReadMakeWay(t *testing.T) {
	l := newLine(t)
	l.config.Metrics = "127.0.0.1:0"
	a := l.start("")
	var stalled []net.Conn
	for range maxScrapers {
		stalled = append(stalled, l.scraper(a, "\r\n"))
	}
	for _, conn := range stalled { // all have been served, so no time-out is near
		_, err := conn.Read(make([]byte, 1))
		must(t, err)
	}
	for range 2 * maxScrapers {
		response, err := http.ReadResponse(bufio.NewReader(l.scraper(a, "\r\n")), nil)
		must(t, err)
		if _, err := io.Copy(io.Discard, response.Body); err != nil || response.StatusCode != http.StatusOK {
			t.Fatalf("got %s, %v", response.Status, err)
		}
		response.Body.Close()
	}
	for _, conn := range stalled {
		l.expectLetGo(conn)
	}
}

func TestScraperThatNeverSendsItsBodyIsLetGo(t *testing.T) {
	t.Parallel()
	l := newLine(t)
	l.config.Metrics = "127.0.0.1:0"
	l.expectLetGo(l.scraper(l.start(""), "Content-Length: 100\r\n\r\n"))
}
