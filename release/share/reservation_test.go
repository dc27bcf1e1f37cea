package share

import (
	"log/slog"
	"testing"

	"github.com/keyturn/keyturn/internal/storage/room"
	"github.com/keyturn/keyturn/internal/testkit/must"
)

func TestBytesThatHaveArrivedAreNotReservedToo(t *testing.T) {
	dir := t.TempDir()
	s := must.Get(openStore(dir, slog.New(slog.DiscardHandler)))
	most := (must.Get(room.VolumeOf(dir)).Free - keptFree) / 3 * 2
	first := must.Get(s.reserve(most))
	if _, err := s.reserve(most); err == nil {
		t.Fatal("two uploads were promised the same space")
	}
	first.arrived(most - 1)
	second := must.Get(s.reserve(most))
	first.end()
	second.end()
	if second.arrived(1); s.arriving.Load() != 0 {
		t.Errorf("%d bytes stay reserved", s.arriving.Load())
	}
}
