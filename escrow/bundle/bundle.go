// Package bundle reads and writes workbooks: zip files in which some entries
// are sealed, each under a key of its own that is held somewhere else.
//
// [Seal] packs a folder, taking keys from an [escrow.KeyFunc]:
//
//	_, err := bundle.Seal(ctx, w, os.DirFS("shop"), keyFunc, bundle.SealOptions{ID: "shop"})
//
// [Load] and [Read] check a bundle and list it, for which no key is needed.
// Opening asks an [escrow.Provider] for the keys:
//
//	b, err := bundle.Load("shop.wbundle")
//	defer b.Close()
//	err = b.Extract(ctx, "out", provider, bundle.ExtractOptions{})
//
// [Bundle.FS] gives single files, which seek, and [Bundle.Select] a part of a bundle.
//
// A bundle can also travel inside an HTML page; see [SealOptions.Page]. Memory
// use follows the largest sealed entry that is not streamed; see
// [SealOptions.Stream]. The layout is in docs/reference/formats.md.
package bundle

import (
	"errors"
	"fmt"
	"io/fs"
	"math"
	"time"

	"github.com/keyturn/keyturn/internal/text/plain"
	"github.com/keyturn/keyturn/posture"
)

const (
	maxEntries = 1_000_000
	// A wbseal1 entry is in memory whole, so the limit is lower where int has 32 bits.
	maxSealedSize = min(4<<30, math.MaxInt/2)

	// A bundle may unpack to unpackAllowance plus maxRatio times its own size.
	unpackAllowance = 1 << 30
	maxRatio        = 100
)

var (
	// ErrInvalid means that a file is not a bundle, is damaged, or is unsafe to unpack.
	ErrInvalid = errors.New("not a valid bundle")
	// ErrTooLarge means that a folder or a bundle exceeds a limit, which the
	// message names.
	ErrTooLarge = errors.New("too large")
)

// A Manifest says what a bundle holds. It is not signed, so it is only as
// trustworthy as the file's origin.
type Manifest struct {
	// ID names the workbook, without its edition.
	ID string
	// Format is "wbundle/1" or "wbundle-html/1".
	Format  string
	Created time.Time
	// Posture is the declared one, known or not. Where none is declared, it is
	// [posture.GatedData] if any entry is sealed, and else [posture.Public].
	Posture posture.Posture
	Entries []Entry
}

// An Entry is a file or a folder in a bundle. A folder that holds something need
// not have an entry.
type Entry struct {
	// Path is relative, with "/" between its components.
	Path string
	// Size is that of the plaintext.
	Size int64
	// Mode is 0644, 0755 for an executable, or fs.ModeDir|0755.
	Mode fs.FileMode
	// KeyID is empty unless the entry is sealed.
	KeyID string
	// Streamed says that the entry is sealed as ktstream1, and not as wbseal1.
	Streamed bool
}

// Sealed reports whether the entry needs a key.
func (e Entry) Sealed() bool { return e.KeyID != "" }

// An EntryError names the entry at which sealing or opening stopped.
type EntryError struct {
	Path string
	Err  error
}

func (e *EntryError) Error() string { return quote(e.Path) + ": " + e.Err.Error() }

func (e *EntryError) Unwrap() error { return e.Err }

// entryError drops the path from an error of the file system, since that one is
// unescaped and may be a temporary name.
func entryError(path string, err error) error {
	if err == nil {
		return nil
	}
	if pathErr, ok := err.(*fs.PathError); ok { //nolint:errorlint // deeper ones have context worth keeping
		err = pathErr.Err
	}
	return &EntryError{Path: path, Err: err}
}

func invalidf(format string, args ...any) error {
	return fmt.Errorf("%w: %w", ErrInvalid, fmt.Errorf(format, args...))
}

// quote makes users' text fit for an error message.
func quote(s string) string {
	const most = 300
	if runes := []rune(s); len(runes) > most {
		s = string(runes[:most]) + "…"
	}
	return `"` + plain.Line(s) + `"`
}

// entryMode keeps only what a bundle carries: no setuid bit, and no owner's umask.
func entryMode(mode fs.FileMode) fs.FileMode {
	switch {
	case mode.IsDir():
		return fs.ModeDir | 0o755
	case mode&0o111 != 0:
		return 0o755
	}
	return 0o644
}
