package backup

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/escrow/atrest"
	"github.com/keyturn/keyturn/internal/storage/rootkey"
)

var (
	root  = atrest.RootKeys{{1}}
	taken = time.Date(2027, 1, 1, 0, 0, 0, 0, time.UTC)
)

// at returns a time so many minutes after the backup.
func at(minutes int) time.Time { return taken.Add(time.Duration(minutes) * time.Minute) }

func write(t testing.TB, records ...*escrow.Record) []byte {
	t.Helper()
	var out bytes.Buffer
	if err := Write(t.Context(), &out, root, taken, slices.Values(records)); err != nil {
		t.Fatal(err)
	}
	return out.Bytes()
}

func backupOf(t *testing.T, records ...*escrow.Record) *Backup {
	t.Helper()
	read, err := Read(t.Context(), bytes.NewReader(write(t, records...)), root)
	if err != nil {
		t.Fatal(err)
	}
	return read
}

func small() []*escrow.Record {
	return []*escrow.Record{
		escrow.NewRecord("key/shop:YQ", []byte("the secret"), at(-2)), escrow.NewTombstone("key/shop:Yg", at(-1)),
	}
}

func large() (records []*escrow.Record) {
	for i := range 5 {
		records = append(records, escrow.NewRecord(fmt.Sprint("blob/", i),
			bytes.Repeat([]byte{byte(i)}, i*frameTarget/2), at(-i)))
	}
	return records
}

func holds(read *Backup, records []*escrow.Record) bool {
	return read.Taken.Equal(taken) && read.Len() == len(records) &&
		!slices.ContainsFunc(records, func(want *escrow.Record) bool {
			got := read.records[want.Name()]
			return got == nil || !bytes.Equal(got.Item().Value, want.Item().Value)
		})
}

// rehash makes the hash at the end right, as a forger would.
func rehash(data []byte) []byte {
	body := data[:max(0, len(data)-sha256.Size)]
	sum := sha256.Sum256(body)
	return slices.Concat(body, sum[:])
}

func TestRoundTrip(t *testing.T) {
	for _, records := range [][]*escrow.Record{nil, small(), large()} {
		if !holds(backupOf(t, records...), records) {
			t.Errorf("%d records came back changed", len(records))
		}
	}
	data := write(t, small()...)
	if bytes.Contains(data, []byte("secret")) || bytes.Contains(data, []byte("shop")) {
		t.Error("the backup holds plaintext")
	}
	want, _ := rootkey.NewestID(t.Context(), root)
	if id, err := Check(bytes.NewReader(data)); err != nil || id != want {
		t.Errorf("root key %q, want %q: %v", id, want, err)
	}
	if _, err := Read(t.Context(), bytes.NewReader(data), atrest.RootKeys{{2}}); !errors.Is(err,
		atrest.ErrWrongRootKey) {
		t.Errorf("got %v, want ErrWrongRootKey", err)
	}
}

func TestEveryCutAndFlipIsRefused(t *testing.T) {
	data := write(t, small()...)
	for i := range data {
		flipped := bytes.Clone(data)
		flipped[i] ^= 0x10
		for _, bad := range [][]byte{data[:i], flipped} {
			_, checkErr := Check(bytes.NewReader(bad))
			_, err := Read(t.Context(), bytes.NewReader(bad), root)
			if checkErr == nil || err == nil || (i >= len(magic) && !errors.Is(err, ErrDamaged)) {
				t.Fatalf("byte %d: Check: %v; Read: %v", i, checkErr, err)
			}
		}
		if _, err := Read(t.Context(), bytes.NewReader(rehash(flipped)), root); err == nil &&
			i < len(data)-sha256.Size {
			t.Fatalf("byte %d was forged", i)
		}
	}
}

func TestFramesCannotBeRearranged(t *testing.T) {
	var frames [][]byte
	for range 2 {
		if err := readFrames(bytes.NewReader(write(t, large()...)),
			func(frame []byte) { frames = append(frames, bytes.Clone(frame)) }); err != nil {
			t.Fatal(err)
		}
	}
	for i, order := range [][]int{{0, 1, 2, 3, 4, 5}, {0, 2, 1, 3, 4, 5}, {0, 1, 3, 4, 5}, {0, 1, 2, 3, 4},
		{0, 1, 2, 3, 4, 5, 5}, {0, 7, 2, 3, 4, 5}, {0}, {}} {
		data := []byte(magic)
		for _, n := range order {
			data = append(binary.BigEndian.AppendUint32(data, uint32(len(frames[n]))), frames[n]...)
		}
		_, err := Read(t.Context(), bytes.NewReader(rehash(append(data, make([]byte, 4+sha256.Size)...))), root)
		if whole := i == 0; whole != (err == nil) || (!whole && !errors.Is(err, ErrDamaged)) {
			t.Errorf("frames %v: %v", order, err)
		}
	}
}

func TestErrorsNameTheCause(t *testing.T) {
	data := string(write(t, small()...))
	for want, bad := range map[string]string{
		"it is empty": "", "not a keyturn backup": "hello", "unpack it": "\x1f\x8b\x08", "follows its end": data + "\n",
		"as text": strings.ReplaceAll(data, "\n", "\r\n"), "newer keyturn": strings.Replace(data, "1", "2", 1),
	} {
		if _, err := Check(strings.NewReader(bad)); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func FuzzRead(f *testing.F) {
	f.Add(write(f, small()...))
	f.Add([]byte("\x01a\x09\x02\x00\x00\x00\x00\x00\x00\x00\x01"))
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, candidate := range [][]byte{data, rehash(data)} {
			if read, err := Read(t.Context(), bytes.NewReader(candidate), root); err == nil && !holds(read, small()) {
				t.Error("a backup opened with other contents")
			}
		}
		// The fuzzer cannot forge a seal, so it is also given what lies under one.
		d := decoder{backup: Backup{records: recordMap{}}}
		if d.addRecords(data) == nil && len(data) > 0 && d.backup.Len() == 0 {
			t.Error("bytes were skipped")
		}
	})
}
