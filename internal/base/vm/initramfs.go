package vm

import (
	"bufio"
	"fmt"
	"io"
	"path"

	"golang.org/x/sys/unix"
)

// File is one of a guest's, which anyone there may read and run. The guest starts with /init.
type File struct {
	Path string // absolute
	Data []byte
}

// WriteInitramfs writes the files, and the directories above them, as a cpio archive in the format newc.
func WriteInitramfs(to io.Writer, files []File) error {
	w, written := bufio.NewWriter(to), map[string]bool{"/": true}
	entry := func(name string, mode int, data []byte) {
		const zero, padding = "00000000", "\x00\x00\x00"
		// The fields are inode, mode, user, group, links, time, size, four device numbers, the name's size and a checksum.
		n, _ := fmt.Fprintf(w, "070701%08x%08x%s%08x%s%08x%s%08x%s%s\x00",
			len(written), mode, zero+zero, 1, zero, len(data), zero+zero+zero+zero, len(name)+1, zero, name)
		fmt.Fprint(w, padding[:-n&3])
		_, _ = w.Write(data) // Flush reports any error
		fmt.Fprint(w, padding[:-len(data)&3])
	}
	var add func(name string, kind int, data []byte)
	add = func(name string, kind int, data []byte) {
		if !written[name] {
			add(path.Dir(name), unix.S_IFDIR, nil)
			written[name] = true
			entry(name[1:], kind|0o755, data)
		}
	}
	for _, f := range files {
		add(path.Clean("/"+f.Path), unix.S_IFREG, f.Data)
	}
	entry("TRAILER!!!", 0, nil)
	return w.Flush()
}
