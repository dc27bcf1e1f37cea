package bundle

import (
	"archive/zip"
	"bytes"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"
	"unicode/utf8"

	"github.com/keyturn/keyturn/escrow/seal"
	"github.com/keyturn/keyturn/internal/text/plain"
	"github.com/keyturn/keyturn/posture"
)

// A Bundle is a workbook whose structure has been checked. It is safe for
// concurrent use, and its Manifest must not be changed.
type Bundle struct {
	Manifest

	zip     io.ReaderAt
	files   []*zip.File // one for each of Entries
	folders []string
	closers []func() error

	indexing sync.Once
	byPath   map[string]int // the files' places in Entries
}

// findFile returns the place in Entries of the file with that path.
func (b *Bundle) findFile(path string) (i int, ok bool) {
	b.indexing.Do(func() {
		b.byPath = make(map[string]int, len(b.Entries))
		for i, entry := range b.Entries {
			if !entry.Mode.IsDir() {
				b.byPath[entry.Path] = i
			}
		}
	})
	i, ok = b.byPath[path]
	return i, ok
}

// Load reads the bundle in the named file, as [Read] does.
func Load(name string) (*Bundle, error) {
	info, err := os.Stat(name) // before opening, which would wait on a pipe
	switch {
	case err != nil:
		return nil, err
	case info.IsDir():
		if _, err := os.Stat(filepath.Join(name, manifestName)); err == nil {
			return nil, fmt.Errorf("%s: %w", plain.Line(name),
				invalidf("it is a folder; if it is a bundle that was unpacked, zip it again"))
		}
		return nil, fmt.Errorf("%s: %w", plain.Line(name), invalidf("it is a folder"))
	case !info.Mode().IsRegular():
		return nil, fmt.Errorf("%s is %s: save the bundle to a file first", plain.Line(name), describe(info.Mode()))
	}
	file, err := os.Open(name)
	if err != nil {
		return nil, err
	}
	b, err := Read(file, info.Size())
	if err != nil {
		_ = file.Close()
		return nil, fmt.Errorf("%s: %w", plain.Line(name), err)
	}
	b.closers = append(b.closers, file.Close)
	return b, nil
}

// Read reads a .wbundle or its HTML form, telling them apart by content. It
// checks every name and size, and fails with [ErrInvalid] or [ErrTooLarge]. The
// bundle goes on reading from r until it is closed.
func Read(r io.ReaderAt, size int64) (*Bundle, error) {
	if size <= 0 {
		return nil, invalidf("the file is empty")
	}
	b := &Bundle{}
	start := make([]byte, min(size, 512))
	_, err := r.ReadAt(start, 0)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	if bytes.HasPrefix(start, []byte("PK")) {
		err = b.readZip(r, size)
	} else if format := otherArchive(start); format != "" {
		err = invalidf("it is packed with %s: unpack the bundle from it", format)
	} else {
		err = b.readPage(r, size)
	}
	if err != nil {
		_ = b.Close()
		return nil, err
	}
	return b, nil
}

// Close releases the file that [Load] opened, and any temporary one.
func (b *Bundle) Close() error {
	var err error
	for _, closer := range b.closers {
		err = errors.Join(err, closer())
	}
	b.closers = nil
	return err
}

func (b *Bundle) readZip(r io.ReaderAt, size int64) error {
	archive, err := zip.NewReader(r, size)
	if err != nil && !errors.Is(err, zip.ErrInsecurePath) { // checkPath gives a better error
		return invalidf("the zip is damaged or cut short: %w", err)
	}
	if err := checkZip(archive.File, uint64(size)); err != nil {
		return err
	}
	files := undoFolder(archive.File)
	stored, err := readManifest(files)
	if err != nil {
		return err
	}
	b.Manifest = Manifest{
		ID: stored.ID, Format: stored.Format, Created: time.Unix(stored.Created, 0).UTC(), Posture: stored.posture(),
		Entries: make([]Entry, 0, len(files)-1),
	}
	b.zip = r
	b.files = slices.DeleteFunc(undoNames(files, stored), func(f *zip.File) bool { return f.Name == manifestName })
	for _, file := range b.files {
		entry, err := readEntry(file, stored, b.Posture)
		if err != nil {
			return invalidf("%w", entryError(file.Name, err))
		}
		b.Entries = append(b.Entries, entry)
	}
	if b.folders, err = foldersOf(b.Entries); err != nil {
		return invalidf("%w", err)
	}
	for _, file := range b.files {
		delete(stored.KeyRefs, file.Name)
	}
	if len(stored.KeyRefs) > 0 {
		missing := slices.Min(slices.Collect(maps.Keys(stored.KeyRefs)))
		return invalidf("%s: it is in key_refs, but not among the zip's files; %s", quote(missing), repackAdvice)
	}
	return nil
}

// checkZip bounds what the zip can cost before any of it is unpacked.
func checkZip(files []*zip.File, size uint64) error {
	const (
		localHeader     = 30
		encrypted       = 1
		deflateMaxRatio = 1032
	)
	if len(files)-1 > maxEntries {
		return fmt.Errorf("the bundle is %w: it has %d entries, and the limit is 1,000,000",
			ErrTooLarge, len(files)-1)
	}
	var packed, unpacked uint64
	for _, file := range files {
		var problem string
		packed += localHeader + min(file.CompressedSize64, size)
		switch mode := file.Mode(); {
		case !mode.IsRegular() && mode.Type() != os.ModeDir:
			problem = "it is " + describe(mode)
		case file.Flags&encrypted != 0:
			problem = "it has a zip password; " + repackAdvice
		case file.Method != zip.Store && file.Method != zip.Deflate:
			problem = fmt.Sprintf("it is compressed with method %d, not stored or deflated; %s",
				file.Method, repackAdvice)
		case packed > size:
			problem = "its size is false, or it overlaps another entry"
		case file.Method == zip.Store && file.UncompressedSize64 != file.CompressedSize64,
			file.UncompressedSize64/deflateMaxRatio > file.CompressedSize64,
			mode.IsDir() && file.UncompressedSize64 > 0:
			problem = "its size is false"
		}
		if problem != "" {
			return invalidf("%w", entryError(file.Name, errors.New(problem)))
		}
		unpacked += file.UncompressedSize64
	}
	if unpacked > unpackAllowance+maxRatio*size {
		return fmt.Errorf(
			"the bundle is %w: %d bytes would unpack to %d, and the limit is 1 GiB plus 100 times its size",
			ErrTooLarge, size, unpacked)
	}
	return nil
}

func readEntry(file *zip.File, stored *storedManifest, p posture.Posture) (Entry, error) {
	entry := Entry{
		Path: stored.pathOf(strings.TrimSuffix(file.Name, "/")),
		Size: int64(file.UncompressedSize64),
		Mode: entryMode(file.Mode()),
	}
	if !utf8.ValidString(entry.Path) {
		return Entry{}, errors.New("the name is not UTF-8; " + repackAdvice)
	} else if err := checkPath(entry.Path); err != nil {
		return Entry{}, err
	}
	ref, sealed := stored.KeyRefs[file.Name]
	switch {
	case !sealed && p == posture.GatedRoute && !entry.Mode.IsDir():
		return Entry{}, errors.New("it is public, which gated_route does not allow; " + repackAdvice)
	case !sealed:
		return entry, nil
	case entry.Mode.IsDir():
		return Entry{}, errors.New("it is a folder, yet has a key")
	}
	if entry.KeyID, entry.Streamed = ref.KeyID, ref.streamed(); entry.Streamed {
		entry.Size = seal.StreamSize(entry.Size)
	} else if entry.Size = max(0, entry.Size-int64(seal.Overhead)); entry.Size > maxSealedSize {
		return Entry{}, fmt.Errorf("%w: it has %d bytes, and the limit for one wbseal1 entry is %d GiB",
			ErrTooLarge, entry.Size, (maxSealedSize+1)>>30)
	}
	// Ciphertext does not compress, so such an entry can only be meant to use up memory.
	if file.UncompressedSize64 > 2*file.CompressedSize64+1<<20 {
		return Entry{}, errors.New("it has a key, but deflates too well to be ciphertext")
	}
	return entry, ref.check()
}
