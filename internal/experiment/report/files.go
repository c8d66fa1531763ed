package report

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// CheckPage reports why SavePage could not write to path, or should not because it
// is one of the inputs. It leaves path as it was.
func CheckPage(path string, inputs ...string) error {
	info, err := os.Stat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		probe, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
		if err != nil {
			return err
		}
		return errors.Join(probe.Close(), os.Remove(path))
	case err != nil:
		return err
	case info.IsDir():
		return fmt.Errorf("%s is a directory", path)
	}
	for _, input := range inputs {
		if other, err := os.Stat(input); err == nil && os.SameFile(info, other) {
			return fmt.Errorf("%s is an input of this experiment", path)
		}
	}
	if err := unix.Access(path, unix.W_OK); err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return nil
}

// MakeFigureDir makes dir if need be, and reports why SaveFigures could not write there.
func MakeFigureDir(dir string) error {
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return err
	}
	// An earlier run under sudo may have left figures that this user cannot replace.
	for _, format := range formats {
		if err := CheckPage(filepath.Join(dir, "topology"+format.extension)); err != nil {
			return err
		}
	}
	if err := unix.Access(dir, unix.W_OK); err != nil {
		return fmt.Errorf("%s: %w", dir, err)
	}
	return nil
}

// SavePage writes the page to path, once all of it is drawn.
func (r *Report) SavePage(path string) error {
	var page bytes.Buffer
	if err := r.WriteHTML(&page); err != nil {
		return err
	}
	return os.WriteFile(path, page.Bytes(), 0o666)
}

var formats = []struct {
	extension string
	render    func(figure) ([]byte, error)
}{{".svg", figure.svg}, {".pdf", figure.pdf}}

// SaveFigures writes each of the page's figures into dir, as SVG and as PDF.
func (r *Report) SaveFigures(dir string) error {
	for _, s := range r.sections {
		for _, line := range s.Rows {
			for _, f := range line.Figures {
				if err := f.save(dir); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

func (f figure) save(dir string) error {
	for _, format := range formats {
		data, err := format.render(f)
		if err != nil {
			return err
		}
		if err := os.WriteFile(filepath.Join(dir, f.name+format.extension), data, 0o666); err != nil {
			return err
		}
	}
	return nil
}
