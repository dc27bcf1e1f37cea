package keys

import (
	"crypto/rand"
	"testing"

	"github.com/keyturn/keyturn/escrow"
)

// BenchmarkFingerprints is the most that putting and revoking one key can cost the table's writer.
func BenchmarkFingerprints(b *testing.B) {
	s, list := secrets(make([]byte, escrow.KeySize)), make([]byte, maxFingerprints)
	_, _ = rand.Read(list)
	var m material
	for i := range MaxRecipients {
		m.recipients = m.recipients.With(Recipient{DID: "did", Wrapped: []byte{byte(i)}})
	}
	for b.Loop() {
		if s.find(list, "id", &m) || len(s.add(list, "id", m.parts()...)) != len(list)+MaxRecipients*fingerprintSize {
			b.Fatal("a new copy was taken for a revoked one")
		}
	}
}
