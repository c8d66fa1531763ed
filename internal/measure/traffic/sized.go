package traffic

import (
	"bytes"
	"strconv"

	"github.com/utilcache/utilcache/ndn"
)

// A name carries a size as 32=size-N. That type is the naming conventions' keyword, which no trace's id takes.
const keyword, sizeTag = ndn.ComponentType(32), "size-"

// Sized returns the prefix of the names that ask a producer for so many bytes of content.
func Sized(prefix ndn.Name, size int) ndn.Name {
	return prefix.Append(keyword, []byte(sizeTag+strconv.Itoa(size)))
}

// SizeOf returns the size that a name carries, up to ndn.MaxPacketSize, or else otherwise.
func SizeOf(name ndn.Name, otherwise int) int {
	for typ, value := range name.Components() {
		if typ == keyword && bytes.HasPrefix(value, []byte(sizeTag)) {
			if size, err := strconv.ParseUint(string(value[len(sizeTag):]), 10, 64); err == nil {
				return int(min(size, ndn.MaxPacketSize))
			}
		}
	}
	return otherwise
}
