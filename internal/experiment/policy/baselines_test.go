package policy

import (
	"fmt"
	"math/bits"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"unicode"

	"github.com/utilcache/utilcache/internal/experiment/scenario"
)

// replay asks one cache for each letter in turn, and returns them with the hits in capitals.
func replay(t *testing.T, name string, capacity int, letters string) string {
	t.Helper()
	o := scenario.Defaults()
	o.Topology = "single:cache=" + strconv.Itoa(capacity)
	return replayIn(t, name, o, letters)
}

// replayIn gives a 1 byte, b 2 bytes, and so on.
func replayIn(t *testing.T, name string, o scenario.Options, letters string) string {
	t.Helper()
	played, trace := []rune(strings.ToLower(letters)), []byte("id,size\n")
	for _, letter := range played {
		trace = fmt.Appendf(trace, "%c,%d\n", letter, letter-'a'+1)
	}
	o.Trace = filepath.Join(t.TempDir(), "trace.csv")
	if err := os.WriteFile(o.Trace, trace, 0o600); err != nil {
		t.Fatal(err)
	}
	sweep, err := scenario.Load(t.Context(), o)
	if err != nil {
		t.Fatal(err)
	}
	network, err := Build(t.Context(), sweep.First, name, Defaults(), nil)
	if err != nil {
		t.Fatal(err)
	}
	at, producer := 0, sweep.First.Producers[0]
	if err := sweep.First.Each(t.Context(), 0, func(batch []scenario.Request) {
		for i := range batch {
			if network.Serve(&batch[i], 0); network.Drain().Served[producer] == 0 {
				played[at] = unicode.ToUpper(played[at])
			}
			at++
		}
	}); err != nil {
		t.Fatal(err)
	}
	return string(played)
}

func TestBaselinesOnWorkedSequences(t *testing.T) {
	for _, c := range []struct {
		policy, rule string
		capacity     int
		want         string // hits are capitals
	}{
		{"sieve", "the hand spares the visited, and goes on from where it stopped", 3, "abcAdefAbc"},
		{"sieve", "past the newest the hand returns to the oldest, now unvisited", 3, "abcABdeBa"},
		{"sieve", "with all visited, the oldest goes", 3, "abcCBAdBCa"},

		// Of three slots, the small queue's share is one, and there are two ghosts.
		{"s3fifo", "one hit does not promote", 3, "abcAdBCa"},
		{"s3fifo", "two hits promote, and a scan leaves the main queue", 3, "abcAAdefgA"},
		{"s3fifo", "a ghost returns to the main queue", 3, "abcdeafghA"},
		{"s3fifo", "a ghost is forgotten after two more", 3, "abcdefaghia"},
		{"s3fifo", "with all promoted, the main queue's oldest goes", 3, "abcAABBCCdBCa"},
		{"s3fifo", "a hit in the main queue earns another round", 3, "abcAABBCCdBDDeBc"},
		{"s3fifo", "one slot holds the last content", 1, "aAAbBa"},

		{"arc", "a scan leaves what was seen twice", 2, "aAbcdeA"},
		{"arc", "with T1 full, its oldest leaves no ghost", 2, "abcadea"},
		{"arc", "a hit in B1 gives T1 a slot of T2's", 2, "aAbcbCa"},
		{"arc", "a hit in B2 takes it back", 2, "aAbcbaBc"},

		{"belady", "the farthest goes", 2, "abcACb"},
		{"belady", "a newcomer that is farthest is turned away", 2, "abcABcABc"},
	} {
		if got := replay(t, c.policy, c.capacity, c.want); got != c.want {
			t.Errorf("%s: %s: got %s, want %s", c.policy, c.rule, got, c.want)
		}
	}
}

// mostHits tries every choice that a cache could make.
func mostHits(capacity int, held uint, letters string) int {
	if letters == "" {
		return 0
	}
	asked, most := uint(1)<<(letters[0]-'a'), mostHits(capacity, held, letters[1:])
	if held&asked != 0 {
		return 1 + most
	} else if bits.OnesCount(held) < capacity {
		return max(most, mostHits(capacity, held|asked, letters[1:]))
	}
	for rest := held; rest != 0; rest &= rest - 1 {
		most = max(most, mostHits(capacity, held&^(rest&-rest)|asked, letters[1:]))
	}
	return most
}

func TestBeladyHitsAsOftenAsAnyChoicesCould(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for i := range 60 {
		letters, capacity, hits := make([]byte, 14), 1+i%3, 0
		for j := range letters {
			letters[j] = 'a' + byte(random.IntN(6))
		}
		played := replay(t, "belady", capacity, string(letters))
		for _, letter := range played {
			if unicode.IsUpper(letter) {
				hits++
			}
		}
		if want := mostHits(capacity, 0, string(letters)); hits != want {
			t.Errorf("%d slots gave %s, where %d hits are possible", capacity, played, want)
		}
	}
}
