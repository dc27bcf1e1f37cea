package share

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/escrow/bundle"
	"github.com/keyturn/keyturn/escrow/seal"
	"github.com/keyturn/keyturn/internal/fault"
)

var errDamaged = fault.Conflict("the file is damaged, or its key has been replaced: its sender must share it again")

// A file is plaintext that holds one segment at a time. It logs damage itself, since a reader
// in mid-file can be told only by a broken connection.
type file struct {
	stream stream
	keyID  string
	logger *slog.Logger
}

// A stream is an open file of [bundle.Bundle.FS], which needs no closing.
type stream interface {
	io.ReadSeeker
	io.ReaderAt
	io.WriterTo
}

// A releasedKey provides the key of the one file that is opened with it.
type releasedKey struct{ key *escrow.Key }

func (k releasedKey) Keys(context.Context, []string) ([]escrow.Key, error) {
	return []escrow.Key{*k.key}, nil
}

// openFile opens Entries[i] with the key that was released. If it is to be read from its start, the
// first segment is checked now, so that a wrong key gives an error and not a broken answer.
func (l *lane) openFile(ctx context.Context, x *index, i int, answer *actors.Answer, fromStart bool) (*file, error) {
	if err := answer.Err(); err != nil {
		return nil, err
	}
	key, err := escrow.KeyFromBytes(answer.Secret)
	if err != nil {
		return nil, err
	}
	f := &file{keyID: answer.KeyID, logger: l.server.Logger()}
	if !x.Entries[i].Streamed { // it would be read into memory whole
		return nil, f.explain(fmt.Errorf("%w: the entry is not streamed", bundle.ErrInvalid))
	}
	opened, err := x.FS(ctx, releasedKey{&key}).Open(x.Entries[i].Path)
	if err != nil {
		return nil, f.explain(err)
	}
	if f.stream = opened.(stream); fromStart {
		if _, err = f.stream.ReadAt(make([]byte, 1), 0); errors.Is(err, io.EOF) {
			err = nil
		}
	}
	return f, f.explain(err)
}

func (f *file) explain(err error) error {
	for _, damage := range []error{seal.ErrAuthFailed, seal.ErrNotSealed, seal.ErrMalformed, bundle.ErrInvalid} {
		if errors.Is(err, damage) {
			f.logger.Error("hosted content does not open", "key_id", f.keyID, "error", err)
			return errDamaged
		}
	}
	return err
}

func (f *file) Read(p []byte) (int, error) {
	n, err := f.stream.Read(p)
	return n, f.explain(err)
}

func (f *file) Seek(offset int64, whence int) (int64, error) { return f.stream.Seek(offset, whence) }

// A fileReadAhead decrypts the next segments while one is being sent.
type fileReadAhead struct{ *file }

func (f fileReadAhead) WriteTo(w io.Writer) (int64, error) {
	n, err := f.stream.WriteTo(w)
	return n, f.explain(err)
}
