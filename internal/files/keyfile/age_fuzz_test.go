package keyfile

import (
	"strings"
	"testing"

	"filippo.io/age"
	"filippo.io/age/plugin"

	"github.com/keyturn/keyturn/internal/records/agewrap"
	"github.com/keyturn/keyturn/internal/testkit/must"
)

func FuzzAgeIdentities(f *testing.F) {
	f.Add("# created\r\n" + must.Get(age.GenerateX25519Identity()).String() + "\r\n")
	f.Add(must.Get(age.GenerateHybridIdentity()).String())
	f.Add("# recipient: " + plugin.EncodeRecipient("toy", nil) + "\n" + plugin.EncodeIdentity("toy", nil))
	f.Fuzz(func(t *testing.T, text string) {
		ours, err := parseAgeIdentities(text, new(plugin.ClientUI))
		if theirs, refused := age.ParseIdentities(strings.NewReader(text)); refused == nil && len(ours) != len(theirs) {
			t.Errorf("we read %d identities (%v), and age %d", len(ours), err, len(theirs))
		}
		if err != nil && ours != nil {
			t.Errorf("%d identities come with %v", len(ours), err)
		}
		for _, identity := range ours {
			if _, err := agewrap.Name(identity.Recipient); err != nil {
				t.Errorf("the recipient %q: %v", identity.Recipient, err)
			}
		}
	})
}
