package bundle

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"path"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/keyturn/keyturn/escrow"
)

var errIsFolder = errors.New("it is a folder")

// FS returns the bundle as a file system, which works until ctx ends or the bundle is closed.
//
// Opening a sealed file asks keys for that one key, each time; listing and [fs.Stat] ask for none.
// Files are an [io.Seeker] and an [io.ReaderAt]. A streamed one is read a segment at a time, and
// any other sealed one whole when it is opened. A public one is checked only if it is read in order.
func (b *Bundle) FS(ctx context.Context, keys escrow.Provider) fs.FS {
	return &fileSystem{ctx: ctx, bundle: b, keys: keys, folders: sync.OnceValue(b.listFolders)}
}

type fileSystem struct {
	ctx    context.Context
	bundle *Bundle
	keys   escrow.Provider
	// folders are listed on first use, so that a file system for one request costs next to nothing.
	folders func() map[string][]fs.DirEntry
}

// listFolders returns what each folder holds, sorted by name.
func (b *Bundle) listFolders() map[string][]fs.DirEntry {
	folders := map[string][]fs.DirEntry{".": nil}
	add := func(entry Entry) {
		parent := path.Dir(entry.Path)
		folders[parent] = append(folders[parent], fs.FileInfoToDirEntry(&node{entry, b.Created}))
	}
	for _, folder := range b.folders {
		folders[folder] = nil // it comes before all that it holds
		add(folderEntry(folder))
	}
	for _, entry := range b.Entries {
		if !entry.Mode.IsDir() {
			add(entry)
		}
	}
	for _, held := range folders {
		slices.SortFunc(held, func(a, b fs.DirEntry) int { return strings.Compare(a.Name(), b.Name()) })
	}
	return folders
}

func folderEntry(name string) Entry { return Entry{Path: name, Mode: entryMode(fs.ModeDir)} }

func (f *fileSystem) Stat(name string) (fs.FileInfo, error) {
	if i, ok := f.bundle.findFile(name); ok {
		return &node{f.bundle.Entries[i], f.bundle.Created}, nil
	}
	if _, ok := f.folders()[name]; ok {
		return &node{folderEntry(name), f.bundle.Created}, nil
	}
	return nil, &fs.PathError{Op: "open", Path: name, Err: fs.ErrNotExist}
}

func (f *fileSystem) Open(name string) (fs.File, error) {
	info, err := f.Stat(name)
	if err != nil {
		return nil, err
	}
	i, isFile := f.bundle.findFile(name)
	if !isFile {
		return &openFolder{handle{info}, name, slices.Clone(f.folders()[name])}, nil
	}
	key, err := fetchKeys(f.ctx, f.bundle.Entries[i:i+1], f.keys)
	if err != nil {
		return nil, &fs.PathError{Op: "open", Path: name, Err: errors.Unwrap(err)}
	}
	plaintext, err := f.bundle.content(f.ctx, i, key[0])
	if err != nil {
		return nil, &fs.PathError{Op: "open", Path: name, Err: err}
	}
	return &openFile{handle{info}, plaintext}, nil
}

// A node is the [fs.FileInfo] of a file or a folder.
type node struct {
	Entry
	created time.Time
}

func (n *node) Name() string       { return path.Base(n.Path) }
func (n *node) Size() int64        { return n.Entry.Size }
func (n *node) Mode() fs.FileMode  { return n.Entry.Mode }
func (n *node) ModTime() time.Time { return n.created }
func (n *node) IsDir() bool        { return n.Entry.Mode.IsDir() }
func (n *node) Sys() any           { return nil }

type handle struct{ info fs.FileInfo }

func (h handle) Stat() (fs.FileInfo, error) { return h.info, nil }
func (h handle) Close() error               { return nil }

type openFile struct {
	handle
	content
}

// WriteTo lets [io.Copy] use a stream's own, which reads ahead.
func (f *openFile) WriteTo(w io.Writer) (int64, error) { return io.Copy(w, f.content) }

type openFolder struct {
	handle
	path   string
	unread []fs.DirEntry
}

func (f *openFolder) Read([]byte) (int, error) {
	return 0, &fs.PathError{Op: "read", Path: f.path, Err: errIsFolder}
}

func (f *openFolder) ReadDir(count int) ([]fs.DirEntry, error) {
	if count > 0 && len(f.unread) == 0 {
		return nil, io.EOF
	}
	if count <= 0 || count > len(f.unread) {
		count = len(f.unread)
	}
	read := f.unread[:count:count]
	f.unread = f.unread[count:]
	return read, nil
}
