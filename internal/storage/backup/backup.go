// Package backup writes all of a store's records to one encrypted stream, and
// merges such a stream back into any store.
//
// Format 1, with big-endian numbers, where a frame is length(4) ‖ bytes:
//
//	"ktbackup1\n" ‖ frame(wrapped key) ‖ frame(sealed)… ‖ frame() ‖ SHA-256 of all before
//
// The key is random, and wrapped by the root key. Frame n, from 0, is sealed with
// ChaCha20-Poly1305 under the nonce n, with the magic as additional data. It holds
//
//	1 ‖ (uvarint length ‖ name ‖ uvarint length ‖ record)…    or, in the last one,
//	2 ‖ the time of the snapshot(8, Unix nanoseconds)
//
// The seals are what cannot be forged. The hash lets someone without the root
// key tell a whole backup from a cut one, and damage from a wrong key.
package backup

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"io"
	"iter"
	"time"

	"golang.org/x/crypto/chacha20poly1305"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/escrow/atrest"
)

const (
	magicFamily = "ktbackup"
	magic       = magicFamily + "1\n"

	recordsFrame = 1
	endFrame     = 2

	frameTarget = 64 << 10
	maxFrame    = 65 << 20 // room for the largest record that a store takes
)

var (
	// ErrNotBackup means that a file does not begin as a backup does.
	ErrNotBackup = errors.New("not a keyturn backup")
	// ErrDamaged means that a backup is cut short or altered.
	ErrDamaged = errors.New("the backup is damaged")
)

// Write writes records as a backup taken at the given time. If the root key
// fails, nothing is written.
func Write(
	ctx context.Context, to io.Writer, root atrest.RootKey, taken time.Time, records iter.Seq[*escrow.Record],
) error {
	key := escrow.NewKey()
	wrapped, err := root.Wrap(ctx, key[:])
	if err != nil {
		return err
	}
	aead, err := chacha20poly1305.New(key[:])
	if err != nil {
		return err
	}
	sum := sha256.New()
	out := io.MultiWriter(to, sum)
	buffer := append(binary.BigEndian.AppendUint32([]byte(magic), uint32(len(wrapped))), wrapped...)
	if _, err := out.Write(buffer); err != nil {
		return err
	}
	var frames uint64
	seal := func(plain []byte) error {
		buffer = binary.BigEndian.AppendUint32(buffer[:0], uint32(len(plain)+aead.Overhead()))
		buffer = aead.Seal(buffer, nonce(frames), plain, []byte(magic))
		frames++
		_, err := out.Write(buffer)
		return err
	}

	plain := []byte{recordsFrame}
	for record := range records {
		item := record.Item()
		plain = append(binary.AppendUvarint(plain, uint64(len(item.Name))), item.Name...)
		plain = append(binary.AppendUvarint(plain, uint64(len(item.Value))), item.Value...)
		if len(plain) >= frameTarget {
			if err := seal(plain); err != nil {
				return err
			}
			plain = plain[:1]
		}
	}
	for _, last := range [][]byte{plain, binary.BigEndian.AppendUint64([]byte{endFrame}, uint64(taken.UnixNano()))} {
		if err := seal(last); err != nil {
			return err
		}
	}
	emptyFrame := make([]byte, 4)
	sum.Write(emptyFrame)
	_, err = to.Write(sum.Sum(emptyFrame))
	return err
}

func nonce(frame uint64) []byte {
	return binary.BigEndian.AppendUint64(make([]byte, 4, chacha20poly1305.NonceSize), frame)
}
