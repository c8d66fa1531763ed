// Package privatefile creates files for their owner alone, as captured traffic needs.
package privatefile

import (
	"errors"
	"os"
)

const mode = 0o600

// Create is os.Create for writing, with the mode 0600 even if the file was there. A pipe or a device keeps its own.
func Create(path string) (*os.File, error) {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE, mode)
	if err != nil {
		return nil, err
	}
	info, err := file.Stat()
	if err == nil && info.Mode().IsRegular() {
		// In this order, a file that cannot be made private loses nothing.
		if err = file.Chmod(mode); err == nil {
			err = file.Truncate(0)
		}
	}
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return file, nil
}
