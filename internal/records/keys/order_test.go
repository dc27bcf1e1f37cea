package keys

import (
	"testing"
	"time"

	"github.com/keyturn/keyturn/escrow"
)

func TestWhatOutranksARevocation(t *testing.T) {
	revoked := escrow.NewTombstone(Name("a"), time.Unix(0, 10))
	written := func(record Record) *escrow.Record {
		k := entry{material: record.material(), lane: record.Lane, updated: 20}
		k.created = record.Created
		return k.encode("a")
	}
	for name, c := range map[string]struct {
		live *escrow.Record
		wins bool
	}{
		"a key put after it":           {written(Record{Created: 20, Key: []byte("k")}), true},
		"an older key edited after it": {written(Record{Created: 5, Key: []byte("k")}), false},
		"an event registered after it": {written(Record{Created: 20, Lane: "keyset"}), false},
	} {
		if Supersedes(c.live, revoked) != c.wins || Supersedes(revoked, c.live) == c.wins {
			t.Errorf("%s: the wrong one stays", name)
		}
	}
}
