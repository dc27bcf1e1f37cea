package objects

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/gofrs/flock"

	"github.com/keyturn/keyturn/internal/files/safefile"
)

const (
	// A temporary file that nobody has written to for this long was left by a crash.
	staleAfter = time.Hour
	sweepEvery = 10 * time.Minute
	maxDurable = 4096
)

// A folder keeps each object as a file. Temporary files are all at its top, so one listing finds the stale ones.
type folder struct {
	root string
	link func(from, to string) error

	mu sync.Mutex
	// durable holds the subfolders whose own names have been synced, so that most Creates sync only twice.
	durable map[string]bool
	swept   time.Time
}

func newFolder(root string) *folder {
	return &folder{root: filepath.Clean(root), link: os.Link, durable: map[string]bool{}}
}

func (f *folder) String() string { return f.root }

func (f *folder) path(name string) string { return filepath.Join(f.root, filepath.FromSlash(name)) }

func (f *folder) Create(ctx context.Context, name string, r io.Reader, size int64) error {
	if err := errors.Join(checkName(name), ctx.Err()); err != nil {
		return err
	}
	if err := f.create(name, &source{ctx: ctx, reader: r, size: size}); err != nil {
		return fmt.Errorf("writing %s: %w", f.path(name), err)
	}
	return nil
}

func (f *folder) create(name string, content io.Reader) error {
	f.removeStale()
	temporary := f.path(reserved + rand.Text() + ".tmp")
	const flags = os.O_WRONLY | os.O_CREATE | os.O_EXCL
	file, err := os.OpenFile(temporary, flags, 0o600)
	if errors.Is(err, fs.ErrNotExist) {
		if err = safefile.MkdirAll(f.root, 0o700); err == nil {
			file, err = os.OpenFile(temporary, flags, 0o600)
		}
	}
	if err != nil {
		return err
	}
	if _, err = io.Copy(file, content); err == nil {
		err = file.Sync()
	}
	if err = errors.Join(err, file.Close()); err == nil {
		err = f.place(temporary, name)
	}
	_ = os.Remove(temporary) // if it stays, removeStale finds it
	if err != nil && !errors.Is(err, ErrExists) {
		return err
	}
	// A taken name is synced too: its writer may have died before it did that, and the caller may now rely on it.
	if syncErr := safefile.SyncDir(f.path(path.Dir(name))); syncErr != nil {
		return syncErr
	}
	return err
}

// place gives a temporary file its name, unless that is taken.
func (f *folder) place(temporary, name string) (err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	// Another process may remove a subfolder at any time while it is empty.
	for range 10 {
		if err = f.makeDurable(path.Dir(name)); err == nil {
			err = f.moveNew(temporary, f.path(name))
		}
		if !errors.Is(err, fs.ErrNotExist) {
			break
		}
		clear(f.durable)
	}
	return err
}

// makeDurable makes a subfolder and those above it, and syncs the name of each.
func (f *folder) makeDurable(dir string) error {
	if dir == "." || f.durable[dir] {
		return nil
	}
	if err := f.makeDurable(path.Dir(dir)); err != nil {
		return err
	}
	if err := os.Mkdir(f.path(dir), 0o700); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	if err := safefile.SyncDir(f.path(path.Dir(dir))); err != nil {
		return err
	}
	if len(f.durable) >= maxDurable {
		clear(f.durable)
	}
	f.durable[dir] = true
	return nil
}

func (f *folder) moveNew(from, to string) error {
	err := f.link(from, to)
	if err == nil || errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if !errors.Is(err, fs.ErrExist) {
		// Without hard links, a lock keeps other processes out between the look and the rename.
		lock := flock.New(f.path(reserved + "lock"))
		if err := lock.Lock(); err != nil {
			return fmt.Errorf("the file system allows neither a hard link nor a lock: %w", err)
		}
		defer lock.Close()
	}
	info, err := os.Lstat(to)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return os.Rename(from, to)
	case err != nil:
		return err
	case info.IsDir():
		return errors.New("a folder has that name")
	}
	return ErrExists
}

// RemoveStale deletes what a crash has left of unfinished objects in a folder, as the next Create would. It is
// cheap to call often. In S3 that takes a lifecycle rule.
func RemoveStale(b Bucket) {
	if f, ok := b.(*folder); ok {
		f.removeStale()
	}
}

// removeStale looks for stale temporary files, at the first Create and then from time to time.
func (f *folder) removeStale() {
	f.mu.Lock()
	due := time.Since(f.swept) > sweepEvery
	if due {
		f.swept = time.Now()
	}
	f.mu.Unlock()
	if !due {
		return
	}
	entries, _ := os.ReadDir(f.root) // the Create that follows reports what is wrong with the folder
	for _, entry := range entries {
		if !strings.HasPrefix(entry.Name(), reserved) || !strings.HasSuffix(entry.Name(), ".tmp") {
			continue
		}
		if info, err := entry.Info(); err == nil && time.Since(info.ModTime()) > staleAfter {
			_ = os.Remove(f.path(entry.Name()))
		}
	}
}

func absent(err error) bool { return errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR) }

// find returns the file of an object. Only a regular file is one: opening a pipe would block.
func (f *folder) find(ctx context.Context, name string) (string, error) {
	if err := errors.Join(checkName(name), ctx.Err()); err != nil {
		return "", err
	}
	info, err := os.Stat(f.path(name))
	if absent(err) || err == nil && !info.Mode().IsRegular() {
		err = fmt.Errorf("%s: %w", f.path(name), ErrNotFound)
	}
	return f.path(name), err
}

func (f *folder) Open(ctx context.Context, name string) (io.ReadSeekCloser, error) {
	target, err := f.find(ctx, name)
	if err != nil {
		return nil, err
	}
	file, err := os.Open(target)
	if absent(err) {
		return nil, fmt.Errorf("%s: %w", target, ErrNotFound)
	} else if err != nil {
		return nil, err
	}
	return file, nil
}

func (f *folder) ReadAt(ctx context.Context, name string, p []byte, offset int64) error {
	file, err := f.Open(ctx, name)
	if err != nil {
		return err
	}
	defer file.Close()
	if _, err := file.Seek(offset, io.SeekStart); err != nil {
		return err
	}
	return readFull(file, p)
}

func (f *folder) Delete(ctx context.Context, name string) error {
	target, err := f.find(ctx, name)
	if err == nil {
		err = os.Remove(target)
	}
	if err != nil && !absent(err) && !errors.Is(err, ErrNotFound) {
		return err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	// Unlike os.Remove, Rmdir spares a file, and a link to a folder.
	for dir := path.Dir(name); dir != "." && syscall.Rmdir(f.path(dir)) == nil; dir = path.Dir(dir) {
		delete(f.durable, dir)
	}
	return nil
}

func (f *folder) List(ctx context.Context, prefix, after string) iter.Seq2[Object, error] {
	return func(yield func(Object, error) bool) {
		if _, err := f.walk(ctx, "", prefix, after, yield); err != nil {
			yield(Object{}, err)
		}
	}
}

// walk lists dir, which is empty or ends in a slash, and reports whether the caller wants more.
func (f *folder) walk(
	ctx context.Context, dir, prefix, after string, yield func(Object, error) bool,
) (bool, error) {
	if err := ctx.Err(); err != nil {
		return false, err
	}
	entries, err := os.ReadDir(f.path(dir))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return false, err
	}
	var found []Object
	for _, entry := range entries {
		name := dir + entry.Name()
		// A disk of its own has a lost+found that only root may read.
		if checkName(name) != nil || name == "lost+found" ||
			!strings.HasPrefix(name, prefix) && !strings.HasPrefix(prefix, name+"/") {
			continue
		}
		// "0" sorts just after the slash, so this passes over a folder only if all in it comes too early.
		if name+"0" <= after {
			continue
		}
		switch info, err := os.Stat(f.path(name)); {
		case absent(err):
		case err != nil:
			return false, err
		case info.IsDir():
			// With its slash, a folder sorts where its objects do.
			found = append(found, Object{Name: name + "/"})
		case info.Mode().IsRegular() && strings.HasPrefix(name, prefix) && name > after:
			found = append(found, Object{Name: name, Size: info.Size(), Modified: info.ModTime()})
		}
	}
	slices.SortFunc(found, func(a, b Object) int { return strings.Compare(a.Name, b.Name) })
	for _, object := range found {
		if strings.HasSuffix(object.Name, "/") {
			if more, err := f.walk(ctx, object.Name, prefix, after, yield); !more {
				return false, err
			}
		} else if !yield(object, nil) {
			return false, nil
		}
	}
	return true, nil
}
