package relay

import (
	"bytes"
	"os"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/release/keyset/internal/nostr"
)

// FuzzMessages takes a relay's messages, one a line. Only one version has ever been signed, so no other may be found.
func FuzzMessages(f *testing.F) {
	signed := bytes.ReplaceAll(must.Get(os.ReadFile("../nostr/testdata/signed.json")), []byte("\n"), nil)
	e := must.Get(nostr.ParseEvent(signed))
	other := e.Coordinate
	other.Identifier = "other"
	find := func(messages string) []int64 {
		s := newSearch([]Query{{e.Coordinate, 0, 1 << 40}, {e.Coordinate, 0, e.CreatedAt - 1}, {other, 0, 1 << 40}},
			func() { panic("a search ended that could still find more") })
		in := reader{search: s}
		for message := range strings.Lines(messages) {
			if ended, err := in.read("0", []byte(message)); ended || err != nil {
				break
			}
		}
		return s.newest
	}
	event := `["EVENT","0",` + string(signed) + "]\n"
	if found := find(event); found[0] != e.CreatedAt {
		f.Fatalf("the signed version was not found: %v", found)
	}
	for _, seed := range []string{
		event + `["EOSE","0"]`, strings.Replace(event, "1700000000", "1700000001", 1) + event,
		strings.Replace(event, "été", "other", 1), strings.Replace(event, "line", `\ud83d\\\ude00`, 1),
		`["NOTICE","hello"]` + "\n" + `["CLOSED","0","auth-required: no"]`, `["EVENT","0",null]`, `[null,{},[]]`,
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, messages string) {
		if found := find(messages); (found[0] != None && found[0] != e.CreatedAt) || found[1] != None ||
			found[2] != None {
			t.Fatalf("found %v", found)
		}
	})
}
