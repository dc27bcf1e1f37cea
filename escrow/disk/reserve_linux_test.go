package disk

import (
	"errors"
	"strings"
	"syscall"
	"testing"
)

func TestRoomForRevocationsIsReserved(t *testing.T) {
	store := open(t, t.TempDir())
	if err := allocate(store.path, 0, 1); errors.Is(err, errors.ErrUnsupported) {
		t.Skipf("this file system cannot reserve space: %v", err)
	} else if err != nil {
		t.Fatal(err)
	}
	expectAllocated := func(after string, used int64) {
		var stat syscall.Stat_t
		if err := syscall.Stat(store.path, &stat); err != nil || stat.Blocks*512 < used+reserveSize/2 {
			t.Errorf("after %s, %d bytes are allocated: %v", after, stat.Blocks*512, err)
		}
	}
	put(t, store, "a", "1")
	expectAllocated("a commit", 0)
	put(t, store, "large", strings.Repeat("x", reserveSize))
	expectAllocated("growth", reserveSize)
	if err := store.Rewrite(t.Context(), unchanged); err != nil {
		t.Fatal(err)
	}
	expectAllocated("a rewrite", reserveSize)
}
