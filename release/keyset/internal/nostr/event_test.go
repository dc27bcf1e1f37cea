package nostr

import (
	"strings"
	"testing"

	"github.com/keyturn/keyturn/internal/testkit/nostrtest"
)

func TestHalfAnEmojiIsVerifiedAsNostrToolsSignsIt(t *testing.T) {
	alice := nostrtest.Start(t).Author("alice")
	for _, text := range []string{
		`cut \ud83d`, `\ude00 tail`, `\ude00\ud83d`, `\ud83d\ud83d\ude00\n\u0001`, `\\ud83d \ufffd \\\ud83d`,
	} {
		text = `"` + text + `"`
		e := alice.Sign(`{"kind":30023,"created_at":7,"tags":[["d",` + text + `],["t",` + text + `]],"content":` +
			text + `}`)
		want, _ := ParseNaddr(e.Naddr)
		respelled := strings.NewReplacer(`\\`, `\u005c`, `\ud83d`, `\uD83D`, "😀", `\ud83d\ude00`).Replace(e.JSON)
		for _, signed := range []string{e.JSON, respelled} {
			if c, _, err := Verify([]byte(signed)); err != nil || c != want {
				t.Errorf("%s is %q, and its naddr %q: %v", signed, c, want, err)
			}
		}
		for _, other := range []string{`\ud83e`, `\ufffd`} {
			edited := strings.NewReplacer(`\ud83d`, other, `\ude00`, other).Replace(e.JSON)
			if _, _, err := Verify([]byte(edited)); err == nil {
				t.Errorf("%s passes for %s", edited, e.JSON)
			}
		}
	}
}
