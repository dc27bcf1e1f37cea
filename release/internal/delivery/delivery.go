// Package delivery checks the DID that a caller names, and wraps released keys to it.
package delivery

import (
	"crypto/ecdh"

	"github.com/maypok86/otter/v2"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/bridge"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/fault"
	"github.com/keyturn/keyturn/keywrap"
	"github.com/keyturn/keyturn/release/api"
)

const maxDIDLength = 256

// A Recipient is a checked DID. The zero value stands for a raw release.
type Recipient struct {
	// DID is canonical: it has no fragment.
	DID string
	key *ecdh.PublicKey
}

// recipients holds checked DIDs. Checking each time makes BenchmarkReleaseHandler/wrapped 25 times slower.
var recipients = otter.Must(&otter.Options[string, Recipient]{MaximumSize: 16384})

// ParseRecipient reads the "did" of a request, which is nil if it had none.
func ParseRecipient(did *string) (Recipient, error) {
	if did == nil {
		return Recipient{}, nil
	}
	if recipient, ok := recipients.GetIfPresent(*did); ok {
		return recipient, nil
	}
	signing, err := bridge.ParseDID(*did)
	if err != nil {
		return Recipient{}, fault.BadRequest("did: %v", err)
	}
	recipient := Recipient{DID: bridge.DID(signing)}
	if recipient.key, err = bridge.PublicKey(signing); err != nil {
		return Recipient{}, fault.BadRequest("did: %v", err)
	}
	if len(*did) <= maxDIDLength {
		recipients.Set(*did, recipient)
	}
	return recipient, nil
}

// Deliver turns the runtime's answer into the caller's, wrapping the key if it has to be.
func (r Recipient) Deliver(answer *actors.Answer) (released api.ReleasedKey, err error) {
	if err := answer.Err(); err != nil {
		return released, err
	}
	released = api.ReleasedKey{KeyID: answer.KeyID, Algo: escrow.Algorithm, DID: r.DID}
	switch {
	case r.DID == "":
		released.Key = answer.Secret
	case answer.Wrapped:
		released.Wrapped = answer.Secret
	default:
		released.Wrapped, err = keywrap.Wrap(answer.Secret, r.key, answer.KeyID)
	}
	return released, err
}
