package agent

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/base/outfile"
	"github.com/utilcache/utilcache/internal/node/pin"
	"github.com/utilcache/utilcache/internal/node/store"
	"github.com/utilcache/utilcache/loader"
)

// SaveStore writes the store of the node in stateDir to a file, whether or not its agent is alive.
func SaveStore(ctx context.Context, stateDir, path string) (store.Saved, error) {
	pinned, err := loader.OpenPinned(stateDir)
	if err != nil {
		return store.Saved{}, err
	}
	defer pinned.Close()
	var s Status
	if err := s.decode(pinned.Meta.Description); err != nil {
		return store.Saved{}, fmt.Errorf("read the description of the node at %s: %w", stateDir, err)
	}
	return saveStore(ctx, pinned.Node, s.store, path)
}

func saveStore(ctx context.Context, node *loader.Node, p provenance, path string) (store.Saved, error) {
	file, err := outfile.Create(path, outfile.Private)
	if err != nil {
		return store.Saved{}, err
	}
	defer file.Close()
	saved, err := node.Save(ctx, file, p.Forwarder.isSeveral())
	if err != nil {
		return saved, err
	}
	return saved, file.Commit()
}

// LoadStore is a Reload of the present configuration, whose new store has the best of the present one and of a saved one.
func (a *Agent) LoadStore(file *os.File) error {
	saved, err := store.OpenFile(file)
	if err != nil {
		return err
	}
	return a.paused(func() error { return a.reload(a.asked, saved) })
}

func (c *Config) storeFile() string { return c.source.resolve(c.Cache.File) }

// useStoreFile opens cache.file for the length of a call.
func (c *Config) useStoreFile(use func(*store.File) error) error {
	file, err := os.OpenFile(c.storeFile(), os.O_RDONLY|unix.O_NONBLOCK, 0) // a pipe would wait for a writer
	if err != nil {
		return &store.FileError{Name: c.storeFile(), Err: errors.Unwrap(err)}
	}
	defer file.Close()
	saved, err := store.OpenFile(file)
	if err != nil {
		return err
	}
	return use(saved)
}

// begin starts the first node, from cache.file if that can be loaded. A node that
// was left serving is newer than the file, and may have had Data erased since.
func (a *Agent) begin(cfg Config) error {
	if cfg.Cache.File == "" {
		return a.replace(cfg, nil)
	}
	if err := unix.Faccessat(unix.AT_FDCWD, filepath.Dir(cfg.storeFile()), unix.W_OK, unix.AT_EACCESS); err != nil {
		a.log.Warn("the directory of cache.file cannot be written, so the store will not be saved", "file", cfg.storeFile(), "error", err)
	}
	if a.state == nil || !pin.HoldsNode(a.state.Dir()) {
		err := cfg.useStoreFile(func(saved *store.File) error { return a.replace(cfg, saved) })
		if unusable, ok := errors.AsType[*store.FileError](err); !ok {
			return err
		} else if !errors.Is(unusable, fs.ErrNotExist) {
			a.log.Warn("the saved store is not loaded, so the node starts empty", "error", unusable)
		}
	}
	return a.replace(cfg, nil)
}

// saveAtStop writes cache.file. Nobody is there to ask, so it replaces no file of another kind.
func (a *Agent) saveAtStop() error {
	path := a.config.storeFile()
	if path == "" || a.node == nil {
		return nil
	}
	if info, err := os.Stat(path); err == nil && (info.Size() > 0 || !info.Mode().IsRegular()) {
		err := a.config.useStoreFile(func(*store.File) error { return nil })
		if errors.Is(err, store.ErrNotAStore) || errors.Is(err, fs.ErrPermission) {
			return fmt.Errorf("the store is not saved, since cache.file names a file that may be something else: %w", err)
		}
	}
	saved, err := saveStore(context.Background(), a.node, a.store, path)
	if err != nil {
		return fmt.Errorf("the store is not saved: %w", err)
	}
	a.log.Info("saved the store", "file", path, "entries", saved.Entries, "bytes", saved.Bytes)
	return nil
}
