package disk

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"testing"

	bolt "go.etcd.io/bbolt"

	"github.com/keyturn/keyturn/escrow"
)

// sample returns the used part of a file with branch, overflow and free pages.
func sample(t *testing.T) (file []byte, want map[string]string) {
	store := open(t, t.TempDir())
	for round := range 4 {
		var writes []escrow.Item
		for i := range 40 {
			writes = append(writes, escrow.Item{
				Name: fmt.Sprint("key/", i*(round+1)), Value: bytes.Repeat([]byte{byte(round)}, 150),
			})
		}
		commit(t, store, append(writes, escrow.Item{Name: "large", Value: make([]byte, 5000+round)})...)
	}
	var size int64
	if err := store.view(func(tx *bolt.Tx) error { size = tx.Size(); return nil }); err != nil {
		t.Fatal(err)
	}
	file, err := os.ReadFile(store.path)
	if err != nil {
		t.Fatal(err)
	}
	return file[:size], contents(t, store)
}

// refusedOrIntact fails unless the file is refused and left alone, or is read right.
func refusedOrIntact(t *testing.T, dir string, file []byte, want map[string]string) (refusal error) {
	t.Helper()
	path := filepath.Join(dir, fileName)
	if err := errors.Join(os.RemoveAll(path), os.WriteFile(path, file, 0o600)); err != nil {
		t.Fatal(err)
	}
	store, err := Open(dir)
	if err != nil {
		if !errors.Is(err, ErrDamaged) && !strings.Contains(err.Error(), "use a newer keyturn") {
			t.Fatalf("unclear error: %v", err)
		}
		if after, _ := os.ReadFile(path); !bytes.Equal(after, file) {
			t.Fatal("a refused file was changed")
		}
		return err
	}
	defer store.Close()
	if !maps.Equal(contents(t, store), want) {
		t.Fatal("damage changed the contents unnoticed")
	}
	return nil
}

func TestCutFileIsRefused(t *testing.T) {
	file, want := sample(t)
	dir := t.TempDir()
	if err := refusedOrIntact(t, dir, file, want); err != nil {
		t.Fatal(err)
	}
	for size := 0; size < len(file); size += 1 + size/3 {
		if refusedOrIntact(t, dir, file[:size], want) == nil {
			t.Errorf("%d of %d bytes opened", size, len(file))
		}
	}
	for _, other := range [][]byte{file[:len(file)-1], make([]byte, len(file)), bytes.Repeat([]byte("text\n"), 9000)} {
		if refusedOrIntact(t, dir, other, want) == nil {
			t.Errorf("%.8q opened", other)
		}
	}
}

func TestAlteredFileIsRefusedOrIntact(t *testing.T) {
	file, want := sample(t)
	dir, pageSize, random := t.TempDir(), os.Getpagesize(), rand.New(rand.NewPCG(1, 2))
	for page := 0; page < len(file); page += pageSize {
		zeroed := bytes.Clone(file)
		clear(zeroed[page:][:pageSize])
		if err := refusedOrIntact(t, dir, zeroed, want); err == nil && page < 2*pageSize {
			t.Error("opened without one of its headers, which may undo a commit")
		}
		// The first bytes of a page hold its structure.
		for _, within := range []int{16, 16, 16, 16, 48, 48, 48, 48, 96, 96, 256, pageSize} {
			flipped := bytes.Clone(file)
			flipped[page+random.IntN(within)] ^= 1 << random.IntN(8)
			_ = refusedOrIntact(t, dir, flipped, want)
		}
	}
}

func TestHeaderCopiedOverTheOtherIsRefused(t *testing.T) {
	file, want := sample(t)
	pageSize := os.Getpagesize()
	for from := range 2 {
		altered := bytes.Clone(file)
		copy(altered[(1-from)*pageSize:], file[from*pageSize:][:pageSize])
		if refusedOrIntact(t, t.TempDir(), altered, want) == nil {
			t.Errorf("opened with two copies of header %d, which may undo a commit", from)
		}
	}
}

// damageAtRandom returns a copy of file with one random kind of damage. Most kinds
// go for the first bytes of a page, which hold its structure.
func damageAtRandom(file []byte, random *rand.Rand) []byte {
	file, pageSize := bytes.Clone(file), os.Getpagesize()
	pages := len(file) / pageSize
	anyPage := func() []byte { return file[random.IntN(pages)*pageSize:][:pageSize] }
	switch page := anyPage(); random.IntN(6) {
	case 0:
		page[random.IntN(128)] ^= 1 << random.IntN(8)
	case 1:
		native.PutUint32(page[4*random.IntN(32):], random.Uint32()>>random.IntN(32))
	case 2: // a link to the wrong page
		native.PutUint64(page[8*random.IntN(16):], random.Uint64N(uint64(pages)))
	case 3: // a write that went to the wrong place
		copy(page, anyPage())
	case 4: // a lost sector
		clear(page[512*random.IntN(pageSize/512):][:512])
	case 5:
		for range 1 + random.IntN(8) {
			file[random.IntN(len(file))] = byte(random.Uint32())
		}
	}
	return file
}

func TestRandomDamageIsRefusedOrHarmless(t *testing.T) {
	rounds, err := strconv.Atoi(cmp.Or(os.Getenv("KEYTURN_TEST_CORRUPTIONS"), "200"))
	if err != nil {
		t.Fatal(err)
	}
	file, want := sample(t)
	dir, random, refused := t.TempDir(), rand.New(rand.NewPCG(5, 6)), 0
	for range rounds {
		if refusedOrIntact(t, dir, damageAtRandom(file, random), want) != nil {
			refused++
		}
	}
	t.Logf("%d of %d files were refused, and the rest were intact", refused, rounds)
}

func TestChangesThatBoltCannotSeeAreRefused(t *testing.T) {
	for want, change := range map[string]func(*bolt.Tx) error{
		"missing or out of date": func(tx *bolt.Tx) error { return tx.Bucket(itemsBucket).Delete(keyOf(2, "a")) },
		"out of date": func(tx *bolt.Tx) error {
			return tx.Bucket(itemsBucket).Put(keyOf(1, "a"), newRow(keyOf(1, "a"), []byte("live")))
		},
		"fails its checksum": func(tx *bolt.Tx) error {
			return tx.Bucket(itemsBucket).Put(keyOf(2, "a"), newRow(keyOf(2, "b"), nil))
		},
		"use a newer keyturn":  func(tx *bolt.Tx) error { return tx.Bucket(headBucket).Put(formatKey, []byte("2")) },
		"not one of keyturn's": func(tx *bolt.Tx) error { return tx.DeleteBucket(headBucket) },
	} {
		dir := t.TempDir()
		store := open(t, dir)
		put(t, store, "a", "live")
		put(t, store, "a", "revoked")
		if err := store.db.Update(change); err != nil {
			t.Fatal(err)
		}
		if err := store.Rewrite(t.Context(), unchanged); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("Rewrite: got %v, want %q", err, want)
		}
		_ = store.Close()
		if _, err := Open(dir); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("Open: got %v, want %q", err, want)
		}
	}
}

func TestFileCutWhileOpenIsAnError(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("Windows does not let a mapped file be cut")
	}
	store := open(t, t.TempDir())
	put(t, store, "a", "1")
	if err := os.Truncate(store.path, int64(2*os.Getpagesize())); err != nil {
		t.Fatal(err)
	}
	if _, err := store.Get(t.Context(), "a"); !errors.Is(err, ErrDamaged) {
		t.Errorf("Get: %v", err)
	}
	if _, err := store.Commit(t.Context(), nil, []escrow.Item{{Name: "b"}}); !errors.Is(err, ErrDamaged) {
		t.Errorf("Commit: %v", err)
	}
}
