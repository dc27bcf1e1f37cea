package escrow

import (
	"testing"
	"time"

	"pgregory.net/rapid"
)

func TestTheIndexIsAMapWhateverCollides(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		x, model := newIndex(), map[string]*Record{}
		x.hash = func(name string) uint32 { return uint32(len(name)) }
		names := []string{"", "a", "b", "c", "aa", "ab"}
		for _, written := range rapid.SliceOf(rapid.SampledFrom(names)).Draw(t, "writes") {
			model[written] = NewRecord(written, nil, time.Time{})
			x.put(model[written])
			for _, name := range names {
				if x.get(name) != model[name] {
					t.Fatalf("%q gives another name's record, or an old one", name)
				}
			}
		}
	})
}
