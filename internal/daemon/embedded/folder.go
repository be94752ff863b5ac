package embedded

import (
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/gofrs/flock"
	"go.etcd.io/etcd/server/v3/storage/datadir"
	"go.etcd.io/etcd/server/v3/storage/wal"
)

// Folder is a data folder that this process alone may use.
type Folder struct {
	Path string
	lock *flock.Flock
}

// OpenFolder creates one if need be, and locks it. A second etcd there would block for ever.
func OpenFolder(path string) (*Folder, error) {
	if err := os.MkdirAll(path, 0o700); err != nil {
		return nil, fmt.Errorf("data folder: %w", err)
	}
	f := &Folder{path, flock.New(filepath.Join(path, "freshd.lock"))}
	locked, err := f.lock.TryLock()
	if err != nil {
		return nil, fmt.Errorf("data folder: %w", err)
	}
	if !locked {
		return nil, fmt.Errorf("data folder %s is in use by another freshd", path)
	}
	return f, nil
}

func (f *Folder) data() string { return filepath.Join(f.Path, "etcd") }

// HasMember reports whether a member has ever started here.
func (f *Folder) HasMember() bool { return wal.Exist(datadir.ToWALDir(f.data())) }

// SetAside renames whatever etcd has left here, and returns its new path. That is empty if there was nothing.
func (f *Folder) SetAside() (string, error) {
	aside := f.data() + "-until-" + time.Now().UTC().Format("20060102T150405.000Z")
	err := os.Rename(f.data(), aside)
	if os.IsNotExist(err) {
		return "", nil
	}
	return aside, err
}

// Clear removes what a start that failed has left in a folder that was empty.
func (f *Folder) Clear() error { return os.RemoveAll(f.data()) }

// Close frees the folder.
func (f *Folder) Close() { _ = f.lock.Unlock() } // it goes with the process in any case
