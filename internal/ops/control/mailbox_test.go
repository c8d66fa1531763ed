package control

import (
	"errors"
	"io/fs"
	"os"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func listening(t *testing.T) *Listener {
	t.Helper()
	l, err := Listen(t.TempDir())
	must(t, err)
	t.Cleanup(l.Close)
	return l
}

func TestReplyThatComesDuringALookIsKept(t *testing.T) {
	box := listening(t).box
	for range 2000 {
		posted := make(chan error, 1)
		go func() { posted <- post(box, "1"+replySuffix, reply{}) }()
		for {
			there := len(posted) > 0
			if _, err := take[reply](box, "1"+replySuffix); !errors.Is(err, fs.ErrNotExist) {
				must(t, err)
				break
			} else if there {
				t.Fatal("the reply was removed unread")
			}
		}
		must(t, <-posted)
	}
}

func expectAnswer(t *testing.T, l *Listener) {
	t.Helper()
	l.Answer(func(Request) (Result, error) { return Result{Message: "done"}, nil })
	if r, err := take[reply](l.box, "1"+replySuffix); err != nil || r.Message != "done" {
		t.Errorf("got %+v, %v", r, err)
	}
}

func TestAgentWithNoFileLeftAnswers(t *testing.T) {
	l := listening(t)
	must(t, post(l.box, "1"+requestSuffix, Request{Action: Reload}))
	var limit unix.Rlimit
	must(t, unix.Getrlimit(unix.RLIMIT_NOFILE, &limit))
	must(t, unix.Setrlimit(unix.RLIMIT_NOFILE, &unix.Rlimit{Max: limit.Max}))
	defer func() { must(t, unix.Setrlimit(unix.RLIMIT_NOFILE, &limit)) }()
	expectAnswer(t, l)
}

func TestRequestOutlastsAFailedListing(t *testing.T) {
	l := listening(t)
	must(t, post(l.box, "1"+requestSuffix, Request{Action: Reload}))
	<-l.Ready()
	dir := l.box.lock
	notDir, err := os.Open(os.DevNull)
	must(t, err)
	defer notDir.Close()
	l.box.lock = notDir
	l.Answer(nil)
	l.box.lock = dir
	select {
	case <-l.Ready():
		expectAnswer(t, l)
	case <-time.After(answerWait):
		t.Error("the agent never looked again")
	}
}
