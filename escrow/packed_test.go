package escrow

import (
	"bytes"
	"reflect"
	"runtime"
	"strings"
	"testing"
	"time"
)

// The sizes cross every allocator's limit, and the names' lengths that take a second and a third byte.
func TestARecordOfAnySizeKeepsItsNameAndValue(t *testing.T) {
	sizes := []int{1 << 14, 1 << 21}
	for size := range 260 {
		sizes = append(sizes, size)
	}
	when := time.Unix(1_700_000_000, 1).UTC()
	for _, nameSize := range []int{0, 1, 36, 127, 128, 240, 16_384} {
		name := strings.Repeat("n", nameSize)
		var copies []Record // a copy must keep the original's bytes alive
		for _, size := range sizes {
			item := NewRecord(name, bytes.Repeat([]byte{byte(size)}, size), when).Item()
			item.Version = int64(size)
			record, err := ParseRecord(item)
			if err != nil {
				t.Fatal(err)
			}
			copies = append(copies, *record)
		}
		runtime.GC()
		for i, size := range sizes {
			record, want := &copies[i], bytes.Repeat([]byte{byte(size)}, size)
			if value := record.Value(); record.Name() != name || !bytes.Equal(value, want) || cap(value) != size ||
				record.Version() != int64(size) || !record.Modified().Equal(when) {
				t.Fatalf("a name of %d bytes and a value of %d came back changed", nameSize, size)
			}
		}
	}
}

func TestDeepEqualComparesWhatRecordsHold(t *testing.T) {
	when := time.Unix(1_700_000_000, 0)
	record := NewRecord("key/a", []byte("1"), when)
	if !reflect.DeepEqual(record, NewRecord("key/a", []byte("1"), when)) {
		t.Error("two records that hold the same are not equal")
	}
	for what, other := range map[string]*Record{
		"another name":  NewRecord("key/b", []byte("1"), when),
		"another value": NewRecord("key/a", []byte("2"), when),
		"its tombstone": NewTombstone("key/a", when),
	} {
		if reflect.DeepEqual(record, other) {
			t.Errorf("a record passes for equal to %s", what)
		}
	}
}
