package vm

import (
	"bytes"
	"debug/elf"
	"os"
	"regexp"

	"golang.org/x/sys/unix"
)

const libraryDir = "/lib"

// A library has one mapping from its start.
var mappedLibrary = regexp.MustCompile(`(?m)^\S+ \S+ 0+ \S+ \d+ +(/.*/lib[^/\n]*\.so[.\d]*)$`)

// thisProgram returns the running program under a path of the guest's. If it was linked with
// the C library, as go install does where it finds a compiler, its loader and libraries follow.
func thisProgram(path string) (files []File, _ error) {
	data, program, err := readELF("/proc/self/exe")
	if err != nil {
		return nil, err
	}
	files = append(files, File{path, data})
	section := program.Section(".interp")
	if section == nil {
		return files, nil
	}
	name, err := section.Data()
	if err != nil {
		return nil, err
	}
	loader := unix.ByteSliceToString(name)
	if data, err = os.ReadFile(loader); err != nil {
		return nil, err
	}
	files = append(files, File{loader, data})
	maps, err := os.ReadFile("/proc/self/maps")
	if err != nil {
		return nil, err
	}
	for _, mapped := range mappedLibrary.FindAllSubmatch(maps, -1) {
		data, library, err := readELF(string(mapped[1]))
		if err != nil {
			return nil, err
		}
		names, err := library.DynString(elf.DT_SONAME)
		if err != nil {
			return nil, err
		}
		for _, name := range names {
			files = append(files, File{libraryDir + "/" + name, data})
		}
	}
	return files, nil
}

func readELF(path string) ([]byte, *elf.File, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, nil, err
	}
	file, err := elf.NewFile(bytes.NewReader(data))
	return data, file, err
}
