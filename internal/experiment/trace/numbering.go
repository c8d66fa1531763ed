package trace

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"hash/maphash"
	"strings"

	"github.com/utilcache/utilcache/internal/experiment/topology"
)

var seed = maphash.MakeSeed()

// numbering numbers ids from 0, as they first appear. A map of strings takes three times the memory.
type numbering struct {
	text   []byte           // the ids, end to end
	spans  []uint32         // where each begins
	byHash map[uint32]int32 // an id whose hash is taken has the next one that is free
	lines  []int            // of each first appearance, where a message may need it
}

func newNumbering() numbering { return numbering{byHash: map[uint32]int32{}} }

func (n *numbering) len() int { return len(n.spans) }

func (n *numbering) id(i int32) []byte {
	if int(i)+1 == n.len() {
		return n.text[n.spans[i]:]
	}
	return n.text[n.spans[i]:n.spans[i+1]]
}

// number returns -1 for an id that was never added, and the key that it would take.
func (n *numbering) number(id []byte) (number int32, key uint32) {
	for key = uint32(maphash.Bytes(seed, id)); ; key++ {
		if number, taken := n.byHash[key]; !taken {
			return -1, key
		} else if bytes.Equal(n.id(number), id) {
			return number, key
		}
	}
}

func (n *numbering) add(id []byte, line int) int32 {
	number, key := n.number(id)
	if number < 0 {
		number = int32(n.len())
		n.byHash[key], n.spans, n.text = number, append(n.spans, uint32(len(n.text))), append(n.text, id...)
		if line > 0 {
			n.lines = append(n.lines, line)
		}
	}
	return number
}

// resolve returns the node of each id, which must have the role.
func (n *numbering) resolve(t *topology.Topology, role topology.Role) ([]int32, error) {
	byID := map[string]int{}
	for i, node := range t.Nodes {
		byID[node.ID] = i
	}
	nodes := make([]int32, n.len())
	for i := range nodes {
		id := string(n.id(int32(i)))
		node, ok := byID[id]
		if !ok {
			// A data frame may write node 5 as 5.0.
			node, ok = byID[strings.TrimSuffix(id, ".0")]
		}
		if !ok {
			return nil, fmt.Errorf("line %d: %s %q is not the id of a node in %s", n.lines[i], role, id, t.Name)
		}
		if is := t.Nodes[node].Role; is != role {
			return nil, fmt.Errorf("line %d: node %q is a %s, not a %s", n.lines[i], id, is, role)
		}
		nodes[i] = int32(node)
	}
	return nodes, nil
}

// maxID is the longest id that goes into a name as it is.
const maxID = 32

// shorten replaces a long id by a digest, which bounds both memory and names.
func shorten(id []byte, buf *[maxID]byte) []byte {
	if len(id) <= maxID {
		return id
	}
	digest := sha256.Sum256(id)
	return hex.AppendEncode(buf[:0], digest[:maxID/2])
}
