package page

import (
	"bytes"
	"os/exec"
	"strings"
	"testing"

	"github.com/utilcache/utilcache/internal/testenv"
)

func TestWordsSurviveAShell(t *testing.T) {
	words := []string{"--zipf=0.6,1", "", "a b", "it's", "$HOME;*", "Zürich", "a\n'\\\xff\u202e"}
	var line string
	for _, word := range words {
		line += " " + shellWord(word)
	}
	out, err := exec.Command(testenv.Tool(t, "bash"), "-c", `printf '%s\0' `+line).Output()
	if want := strings.Join(words, "\x00") + "\x00"; err != nil || !bytes.Equal(out, []byte(want)) {
		t.Errorf("%s gave %q, %v", line, out, err)
	}
}
