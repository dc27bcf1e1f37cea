package bundle

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"slices"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/posture"
)

// safeNameLength is the size in bytes up to which every common file system takes a name.
const safeNameLength = 128

// ExtractOptions say how a bundle is written to a folder.
type ExtractOptions struct {
	// Force replaces files and links that are in the way. It never follows a link
	// and never removes a folder.
	Force bool
	// Shared lets other users read what is written, as far as the umask allows.
	Shared bool
	// Progress is told the bytes done after each entry and along a streamed one, on the caller's goroutine.
	Progress func(done, total int64)
}

// Extract opens every entry into dir, which it creates if need be. It writes all
// of them or none: they gather in a private temporary folder, and move into
// place once the last one has passed its check.
//
// If a file is in the way, the error is [fs.ErrExist], and no key has been asked
// for. If an entry fails, the error is an [*EntryError] around the provider's
// error or that of [seal.Open]. If keys is an [escrow.Opener], it is asked for all the keys as one.
func (b *Bundle) Extract(ctx context.Context, dir string, keys escrow.Provider, opts ExtractOptions) (err error) {
	// A key may have few releases left, so every check that needs no key comes first.
	for _, entry := range b.Entries {
		if _, err := filepath.Localize(entry.Path); err != nil {
			return entryError(entry.Path, errors.New("this system does not allow the name"))
		}
	}
	mask := fs.FileMode(0o700)
	if opts.Shared {
		mask = 0o755
	}
	stage, err := newStage(dir, mask)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, stage.discard()) }()
	if _, err := stage.plan(b.Entries, opts.Force); err != nil {
		return err
	}
	if err := stage.makeFolders(b.folders); err != nil {
		return err
	}
	for _, entry := range b.Entries {
		if len(entry.Path) <= safeNameLength {
			continue
		}
		// Only the file system knows how long a name may be.
		if _, err := stage.files.Lstat(entry.Path); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return entryError(entry.Path, errors.Unwrap(err))
		}
	}

	released, err := fetchKeys(ctx, b.Entries, keys)
	if err != nil {
		return err
	}
	if err := b.writeEntries(ctx, stage, released, startProgress(opts.Progress, b.Entries)); err != nil {
		return err
	}
	return stage.commit(b.Entries, opts.Force)
}

func (b *Bundle) writeEntries(ctx context.Context, stage *stage, keys []escrow.Key, progress *progress) error {
	workers := runtime.GOMAXPROCS(0)
	cursors := slices.Repeat([]cursor{{root: stage.files}}, workers+1) // the last is this goroutine's
	defer func() {
		for i := range cursors {
			cursors[i].close()
		}
	}()
	write := func(at *cursor, entry Entry, fill func(*os.File) error) error {
		file, err := at.create(entry.Path, entry.Mode&stage.perm)
		if err != nil {
			return entryError(entry.Path, explainNameClash(err))
		}
		err = fill(file)
		return entryError(entry.Path, cmp.Or(err, file.Close()))
	}
	work := func(ctx context.Context, worker, i int, buffer []byte) (func() error, error) {
		entry := b.Entries[i]
		finish := func() error { progress.finish(entry); return nil }
		switch {
		case entry.Mode.IsDir():
			return finish, nil
		case !entry.Streamed:
			return finish, write(&cursors[worker], entry, func(f *os.File) error {
				return b.writeEntry(ctx, i, keys[i], buffer, f)
			})
		}
		// Streams go one at a time, so that memory does not grow with the number of cores.
		return func() error {
			defer progress.finish(entry)
			return write(&cursors[workers], entry, func(f *os.File) error {
				return b.copyStream(ctx, i, keys[i], progress.along(entry, f))
			})
		}, nil
	}
	// Any other reader may be remote, and slow unless it is read in order.
	_, local := b.zip.(*os.File)
	return pipeline{entries: b.Entries, singly: !local, bufferSize: b.bufferSize, work: work}.run(ctx, workers)
}

func (b *Bundle) writeEntry(ctx context.Context, i int, key escrow.Key, buffer []byte, file *os.File) error {
	if !b.Entries[i].Sealed() {
		return b.copyPublic(ctx, i, file)
	}
	plaintext, err := b.unseal(ctx, i, key, buffer)
	if err != nil {
		return err
	}
	return writeInPieces(ctx, file, plaintext)
}

// explainNameClash explains fs.ErrExist in the temporary folder, where only another entry
// can be in the way.
func explainNameClash(err error) error {
	if errors.Is(err, fs.ErrExist) {
		return errors.New("this file system takes it for another entry, whose name differs only in case or accents")
	}
	return err
}

// Publish writes a public bundle to dir for a static host, readable by other
// users. If the bundle has another posture or a sealed entry, it writes nothing
// and returns [posture.ErrNotStaticSafe].
func (b *Bundle) Publish(ctx context.Context, dir string, opts ExtractOptions) error {
	if err := posture.CheckStatic(b.Posture); err != nil {
		return err
	}
	for _, entry := range b.Entries {
		if entry.Sealed() {
			return fmt.Errorf("%s is sealed: %w", quote(entry.Path), posture.ErrNotStaticSafe)
		}
	}
	opts.Shared = true
	return b.Extract(ctx, dir, nil, opts)
}
