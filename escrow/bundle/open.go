package bundle

import (
	"archive/zip"
	"bufio"
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"

	"github.com/klauspost/compress/flate"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/escrow/seal"
)

// keyBatch is the most keys that a server releases in one request.
const keyBatch = 1000

// ReadFile returns the content of one file, and asks keys for that one key if it
// is sealed. Its error is an [*EntryError].
func (b *Bundle) ReadFile(ctx context.Context, path string, keys escrow.Provider) ([]byte, error) {
	i, ok := b.findFile(path)
	if !ok {
		return nil, entryError(path, fs.ErrNotExist)
	}
	if !b.Entries[i].Sealed() {
		var content bytes.Buffer
		if err := b.copyPublic(ctx, i, &content); err != nil {
			return nil, entryError(path, err)
		}
		return content.Bytes(), nil
	}
	key, err := fetchKeys(ctx, b.Entries[i:i+1], keys)
	if err != nil {
		return nil, err
	}
	if b.Entries[i].Streamed {
		content := bytes.NewBuffer(make([]byte, 0, min(b.Entries[i].Size, maxSealedSize)))
		if err := b.copyStream(ctx, i, key[0], content); err != nil {
			return nil, entryError(path, err)
		}
		return content.Bytes(), nil
	}
	content, err := b.unseal(ctx, i, key[0], make([]byte, b.bufferSize(i)))
	return content, entryError(path, err)
}

// fetchKeys returns a key for each of entries, which is zero for a public one.
func fetchKeys(ctx context.Context, entries []Entry, provider escrow.Provider) ([]escrow.Key, error) {
	var sealed []int
	for i, entry := range entries {
		if !entry.Sealed() {
			continue
		}
		if err := checkKeyPath(entry); err != nil {
			return nil, entryError(entry.Path, err)
		}
		if provider == nil {
			return nil, entryError(entry.Path, errors.New("it is sealed, and there is no key provider"))
		}
		sealed = append(sealed, i)
	}
	if opener, ok := provider.(escrow.Opener); ok && len(sealed) > 1 {
		return openKeys(ctx, entries, sealed, opener)
	}
	keys := make([]escrow.Key, len(entries))
	for batch := range slices.Chunk(sealed, keyBatch) {
		ids := make([]string, len(batch))
		for n, i := range batch {
			ids[n] = entries[i].KeyID
		}
		released, err := provider.Keys(ctx, ids)
		if err = cmp.Or(err, checkCount(released, ids)); err != nil {
			return nil, &EntryError{Path: entries[batch[min(len(released), len(batch)-1)]].Path, Err: err}
		}
		for n, i := range batch {
			keys[i] = released[n]
		}
	}
	return keys, nil
}

// openKeys asks for the keys of the sealed entries as one, so that a refusal uses up no release.
func openKeys(ctx context.Context, entries []Entry, sealed []int, opener escrow.Opener) ([]escrow.Key, error) {
	// Entries may share an id that holds no path, and an opener takes each id once.
	ids, places := make([]string, 0, len(sealed)), make(map[string]int, len(sealed))
	for _, i := range sealed {
		id := entries[i].KeyID
		if _, seen := places[id]; !seen {
			places[id], ids = len(ids), append(ids, id)
		}
	}
	released, err := opener.Open(ctx, ids)
	if err = cmp.Or(err, checkCount(released, ids)); err != nil {
		failed := 0
		if refused, ok := errors.AsType[*escrow.RefusedError](err); ok {
			isRefused := func(i int) bool { return places[entries[i].KeyID] == refused.Index }
			failed, err = max(0, slices.IndexFunc(sealed, isRefused)), refused.Err
		}
		return nil, &EntryError{Path: entries[sealed[failed]].Path, Err: err}
	}
	keys := make([]escrow.Key, len(entries))
	for _, i := range sealed {
		keys[i] = released[places[entries[i].KeyID]]
	}
	return keys, nil
}

func checkCount(released []escrow.Key, ids []string) error {
	if len(released) != len(ids) {
		return fmt.Errorf("the provider returned %d keys for %d ids", len(released), len(ids))
	}
	return nil
}

// bufferSize returns the size of the buffer in which entry i is opened.
func (b *Bundle) bufferSize(i int) int {
	if !b.Entries[i].Sealed() || b.Entries[i].Streamed {
		return 0
	}
	return int(b.Entries[i].Size) + envelopeRoom
}

// unseal opens entry i in buffer. It ignores the zip's checksum: the tag is
// the stronger check, and every change to an envelope should fail in one way.
func (b *Bundle) unseal(ctx context.Context, i int, key escrow.Key, buffer []byte) ([]byte, error) {
	file := b.files[i]
	r, err := file.OpenRaw()
	if err != nil {
		return nil, damaged(err)
	}
	if file.Method == zip.Deflate {
		r = flate.NewReader(bufio.NewReader(r))
	}
	envelope := buffer[:file.UncompressedSize64]
	if _, err := io.ReadFull(contextReader{ctx, r}, envelope); err != nil {
		return nil, damaged(err)
	}
	if n, _ := r.Read(make([]byte, 1)); n > 0 {
		return nil, damaged(zip.ErrFormat)
	}
	return seal.OpenInPlace(key, b.Entries[i].KeyID, envelope)
}

// copyStream writes the streamed entry i to w.
func (b *Bundle) copyStream(ctx context.Context, i int, key escrow.Key, w io.Writer) error {
	stream, err := b.content(ctx, i, key)
	if err == nil {
		_, err = io.Copy(w, stream)
	}
	return err
}

// copyPublic writes entry i to w. The zip reader stops at the declared size.
func (b *Bundle) copyPublic(ctx context.Context, i int, w io.Writer) error {
	r, err := b.files[i].Open()
	if err != nil {
		return damaged(err)
	}
	defer r.Close()
	buffer := make([]byte, min(b.Entries[i].Size+1, writeBuffer))
	// The struct hides w's ReadFrom, which would allocate 32 KiB for the smallest
	// file (BenchmarkManyPublicFiles).
	_, err = io.CopyBuffer(struct{ io.Writer }{w}, contextReader{ctx, r}, buffer)
	return damaged(err)
}

// damaged marks the errors that come from the zip's bytes, not from the disk.
func damaged(err error) error {
	switch {
	case errors.Is(err, zip.ErrChecksum), errors.As(err, new(flate.CorruptInputError)):
		return invalidf("the data is damaged: %w", err)
	case errors.Is(err, zip.ErrFormat), errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return invalidf("the entry's size or place in the zip is false")
	}
	return err
}
