package vm

import (
	"bytes"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/utilcache/utilcache/internal/base/compression"
)

// modulesDir holds a guest's modules. Their names sort in the order of loading.
const modulesDir = "/modules"

// Drivers returns the guest's files for those of the named modules that the kernel has, and for all
// that they depend on. It asks the modules themselves, since a package holds no modules.dep.
func (k Kernel) Drivers(names ...string) (files []File, _ error) {
	if k.Modules == "" {
		return nil, nil
	}
	paths := map[string]string{}
	err := fs.WalkDir(os.DirFS(k.Modules), ".", func(path string, _ fs.DirEntry, err error) error {
		if name, suffix, ok := strings.Cut(filepath.Base(path), ".ko"); ok && slices.Contains([]string{"", ".xz", ".gz", ".zst"}, suffix) {
			paths[strings.ReplaceAll(name, "-", "_")] = k.Modules + "/" + path
		}
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("search %s for modules: %w", k.Modules, err)
	}
	var add func(names []string) error
	add = func(names []string) error {
		for _, name := range names {
			name = strings.ReplaceAll(name, "-", "_")
			path, ok := paths[name]
			if !ok {
				continue // built in, added already, or absent, which whatever needs it reports
			}
			delete(paths, name)
			module, err := readModule(path)
			if err != nil {
				return fmt.Errorf("%s: %w", path, err)
			}
			_, depends, _ := bytes.Cut(module, []byte("\x00depends="))
			depends, _, _ = bytes.Cut(depends, []byte{0})
			if err := add(strings.Split(string(depends), ",")); err != nil {
				return err
			}
			files = append(files, File{fmt.Sprintf("%s/%03d-%s.ko", modulesDir, len(files), name), module})
		}
		return nil
	}
	err = add(names)
	return files, err
}

func readModule(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	module, err := compression.NewReader(file, compression.DefaultLimit)
	if err != nil {
		return nil, err
	}
	return io.ReadAll(module)
}
