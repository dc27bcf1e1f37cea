package escrow_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/keyturn/keyturn/escrow"
)

func ExampleKeyID() {
	id := escrow.KeyID("shop~2", "vfs.sqlite")
	path, _ := escrow.Path(id)
	workbook, edition := escrow.SplitEdition(escrow.Prefix(id))
	fmt.Println(id, path, workbook, edition)
	// Output: shop~2:dmZzLnNxbGl0ZQ vfs.sqlite shop 2
}

func TestOnlyAPlainNumberIsAnEdition(t *testing.T) {
	for _, prefix := range []string{
		"shop", "shop~", "shop~1", "shop~02", "shop~+2", "shop~x", "~2", "shop~1234567890",
	} {
		if workbook, edition := escrow.SplitEdition(prefix); workbook != prefix || edition != 1 {
			t.Errorf("%q is edition %d of %q", prefix, edition, workbook)
		}
	}
}

func FuzzKeyID(f *testing.F) {
	f.Add("shop~2", "data/prix d'été.csv")
	f.Add("a:b\n", "\xff")
	f.Fuzz(func(t *testing.T, prefix, path string) {
		id := escrow.KeyID(prefix, path)
		if got := escrow.Prefix(id); got != prefix {
			t.Fatalf("prefix %q came back as %q", prefix, got)
		}
		if got, ok := escrow.Path(id); ok != (path != "" && utf8.ValidString(path)) || (ok && got != path) {
			t.Fatalf("path %q came back as %q, %v", path, got, ok)
		}
		workbook, edition := escrow.SplitEdition(prefix)
		if edition > 1 && fmt.Sprintf("%s~%d", workbook, edition) != prefix {
			t.Fatalf("%q split into %q and %d", prefix, workbook, edition)
		}
		if escrow.CheckID(id) == nil && (!utf8.ValidString(id) || strings.ContainsAny(id, "\x00\n\x7f\u0085")) {
			t.Fatalf("%q was accepted", id)
		}
	})
}

func TestSecretsPrintRedacted(t *testing.T) {
	key := escrow.Key(bytes.Repeat([]byte("S"), escrow.KeySize))
	record := escrow.NewRecord("key/a", key[:], time.Unix(0, 0))
	for _, secret := range []any{key, &key, escrow.NamedKey{Key: key}, []escrow.Key{key}, record, record.Item()} {
		var out bytes.Buffer
		fmt.Fprintf(&out, "%v %+v %#v %s %x %d", secret, secret, secret, secret, secret, secret)
		_ = json.NewEncoder(&out).Encode(secret)
		noTime := &slog.HandlerOptions{ReplaceAttr: func(_ []string, a slog.Attr) slog.Attr {
			if a.Key == slog.TimeKey {
				return slog.Attr{}
			}
			return a
		}}
		slog.New(slog.NewTextHandler(&out, noTime)).Info("", "v", secret)
		slog.New(slog.NewJSONHandler(&out, noTime)).Info("", "v", secret)
		for _, form := range []string{"SSS", "53", "83", "U1NT"} {
			if strings.Contains(out.String(), form) {
				t.Errorf("%T printed its secret: %s", secret, out.String())
			}
		}
	}
}

func committed(t *testing.T, record *escrow.Record, version int64) *escrow.Record {
	item := record.Item()
	item.Version = version
	parsed, err := escrow.ParseRecord(item)
	if err != nil {
		t.Fatal(err)
	}
	return parsed
}

func TestTableKeepsTheNewestAndSnapshotsDoNotChange(t *testing.T) {
	table, now := escrow.NewTable(), time.Now()
	for _, name := range []string{"key/b", "key/a", "key/c", "token/a"} {
		table.Apply(committed(t, escrow.NewRecord(name, []byte("v"), now), 1))
	}
	before := table.Snapshot()
	table.Apply(committed(t, escrow.NewTombstone("key/b", now), 3))
	table.Apply(committed(t, escrow.NewRecord("key/b", []byte("late"), now), 2))
	if !table.Get("key/b").Revoked() || table.Count("key") != 2 || !before.Get("key/b").Live() {
		t.Error("a late record undid a revocation, or a snapshot moved")
	}
	var names []string
	for record := range before.Scan("key/", "key/a") {
		names = append(names, record.Name())
	}
	if !slices.Equal(names, []string{"key/b", "key/c"}) {
		t.Errorf("scanned %v", names)
	}
}

func TestARevocationIsNewerEvenIfTheClockIsSetBack(t *testing.T) {
	table, now := escrow.NewTable(), time.Now()
	table.Apply(committed(t, escrow.NewRecord("key/a", nil, now), 7))
	tx := escrow.NewTx(table, now.Add(-time.Hour))
	tx.Revoke("key/a")
	conditions, writes := tx.Changes()
	if !writes[0].Modified().After(now) || !slices.Equal(conditions, []escrow.Condition{{Name: "key/a", Version: 7}}) {
		t.Errorf("tombstone at %v under %v", writes[0].Modified(), conditions)
	}
}
