// Package safefile writes a file so that it appears whole and durable, or not
// at all, and so that a failure leaves an older file of that name intact.
package safefile

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"
)

// A File is written under a temporary name beside its target.
type File struct {
	*os.File
	target string
	move   func(from, to string) error
	placed bool
	early  earlySync
}

// Create starts a file that will become path, with perm less the umask. Defer
// [File.Discard], and finish with [File.Commit].
func Create(path string, perm fs.FileMode) (*File, error) {
	// Renaming over a link or a device would replace it, not write to it.
	info, err := os.Stat(path)
	if err == nil && !info.Mode().IsRegular() || strings.HasSuffix(filepath.ToSlash(path), "/") {
		return nil, fmt.Errorf("cannot write %s: it is a folder or a special file", path)
	}
	if path, err = Resolve(path); err != nil {
		return nil, err
	}
	temporary := filepath.Join(filepath.Dir(path), ".keyturn-"+rand.Text()+".tmp")
	file, err := os.OpenFile(temporary, os.O_RDWR|os.O_CREATE|os.O_EXCL, perm)
	if err != nil {
		return nil, &fs.PathError{Op: "create", Path: path, Err: errors.Unwrap(err)}
	}
	return &File{File: file, target: path, move: os.Rename}, nil
}

// CreateNew is like [Create], but [File.Commit] fails with [fs.ErrExist] if path exists by then.
func CreateNew(path string, perm fs.FileMode) (*File, error) {
	file, err := Create(path, perm)
	if err == nil {
		file.move = renameNew
	}
	return file, err
}

// Replace is like [Create] for a file that the user owns. If one is there, the new one takes
// its owner, group, mode and extended attributes, as if it had been written in place.
func Replace(path string, perm fs.FileMode) (*File, error) {
	old, err := os.Stat(path)
	if err != nil {
		return Create(path, perm)
	}
	file, err := Create(path, 0o600)
	if err != nil {
		return nil, err
	}
	if err := copyAccess(file.File, path, old); err != nil {
		file.Discard()
		return nil, fmt.Errorf("cannot keep the permissions of %s: %w", path, err)
	}
	return file, nil
}

// Discard removes the file unless it has been committed.
func (f *File) Discard() {
	if !f.placed {
		_ = f.Close()
		_ = os.Remove(f.Name())
	}
}

// Commit syncs the file and gives it its name, replacing any older file.
func (f *File) Commit() error {
	if err := errors.Join(f.Sync(), f.Close()); err != nil {
		return fmt.Errorf("writing %s: %w", f.target, err)
	}
	if err := f.move(f.Name(), f.target); err != nil {
		return err
	}
	f.placed = true
	return SyncDir(filepath.Dir(f.target))
}

func renameNew(from, to string) error {
	if os.Link(from, to) == nil {
		return os.Remove(from)
	}
	// Some file systems have no hard links, and then only a racy check is left.
	if _, err := os.Lstat(to); err == nil {
		return &fs.PathError{Op: "create", Path: to, Err: fs.ErrExist}
	}
	return os.Rename(from, to)
}

// Fill makes what fill writes the content of path, unless fill fails.
func Fill(path string, perm fs.FileMode, fill func(*File) error) error {
	file, err := Create(path, perm)
	if err != nil {
		return err
	}
	defer file.Discard()
	if err := fill(file); err != nil {
		return err
	}
	return file.Commit()
}

// Write makes data the content of path.
func Write(path string, data []byte, perm fs.FileMode) error {
	return write(path, data, perm, os.Rename)
}

// WriteNew is like Write, but fails with [fs.ErrExist] if path exists.
func WriteNew(path string, data []byte, perm fs.FileMode) error {
	return write(path, data, perm, renameNew)
}

func write(path string, data []byte, perm fs.FileMode, move func(from, to string) error) error {
	return Fill(path, perm, func(file *File) error {
		file.move = move
		if _, err := file.Write(data); err != nil {
			return fmt.Errorf("writing %s: %w", path, err)
		}
		return nil
	})
}

// SyncDir makes the names in a folder durable.
func SyncDir(path string) error {
	if runtime.GOOS == "windows" {
		return nil // Windows cannot sync a folder
	}
	dir, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}

// Same reports whether two paths lead to one file or folder that exists.
func Same(a, b string) bool {
	first, err := os.Stat(a)
	second, secondErr := os.Stat(b)
	return err == nil && secondErr == nil && os.SameFile(first, second)
}

// MkdirAll is like [os.MkdirAll], and makes the new folders' names durable.
func MkdirAll(path string, perm fs.FileMode) error {
	var parents []string
	for dir := filepath.Clean(path); dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(dir); !errors.Is(err, fs.ErrNotExist) {
			break
		}
		parents = append(parents, filepath.Dir(dir))
	}
	if err := os.MkdirAll(path, perm); err != nil {
		return err
	}
	for _, parent := range parents {
		if err := SyncDir(parent); err != nil {
			return err
		}
	}
	return nil
}
