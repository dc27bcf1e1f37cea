package api

import (
	"crypto/ed25519"
	"encoding/base64"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/keyturn/keyturn/bridge"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/fault"
	"github.com/keyturn/keyturn/internal/records/keys"
	"github.com/keyturn/keyturn/keywrap"
	"github.com/keyturn/keyturn/posture"
)

// An GrantAction names the route, the audit line and the signature's domain.
type GrantAction string

// The two actions.
const (
	Grant   GrantAction = "grant"
	Ungrant GrantAction = "ungrant"
)

const (
	maxRecipients = 256 // as for one key
)

// Reasons for a refusal, for the audit trail.
const (
	BadSignature   posture.Reason = "bad_signature"
	StaleSignature posture.Reason = "stale_signature"
)

// A GrantRequest is the body of both routes.
type GrantRequest struct {
	Recipients []string   `json:"recipients"`
	Keys       []GrantKey `json:"keys"`

	DID       string `json:"did,omitempty"`
	Time      int64  `json:"time,omitempty"` // Unix seconds
	Signature []byte `json:"signature,omitempty"`
}

// A GrantKey is one key's part of a request. For [Ungrant] it is only the ID.
type GrantKey struct {
	ID string `json:"key_id"`
	// From is the signer's own copy, which the new ones were made from. If the
	// server holds another by now, the key has been replaced.
	From []byte `json:"from,omitempty"`
	// Wrapped has a copy for each of the request's recipients, in their order.
	Wrapped [][]byte `json:"wrapped,omitempty"`
}

// An Changed counts the copies that were added or removed.
type Changed struct {
	Changed int `json:"changed"`
}

// Sign sets DID, Time and Signature. The recipients must have no #fragment.
func (r *GrantRequest) Sign(action GrantAction, identity ed25519.PrivateKey, now time.Time) {
	r.DID, r.Time = bridge.DID(identity.Public().(ed25519.PublicKey)), now.Unix()
	r.Signature = ed25519.Sign(identity, r.message(action))
}

// Signed reports whether the request claims a signer.
func (r *GrantRequest) Signed() bool { return r.DID != "" || len(r.Signature) > 0 }

// Verify checks the signature and the time of a request that [Request.Clean] accepted.
func (r *GrantRequest) Verify(action GrantAction, now time.Time) error {
	signer, err := bridge.ParseDID(r.DID)
	if err != nil || !ed25519.Verify(signer, r.message(action), r.Signature) {
		return fault.Forbidden(BadSignature, "the signature was not made by this did over this %s request", action)
	}
	if r.Time < now.Add(-keys.SignatureLeeway).Unix() || r.Time > now.Add(keys.SignatureLeeway).Unix() {
		return fault.Forbidden(StaleSignature, "the request was signed more than 5 minutes from the server's time, %s: check this machine's clock", now.UTC().Format(time.RFC3339))
	}
	return nil
}

// message is what gets signed. No field can hold a line break, and none but a
// key id, which has a line to itself, a space: so no two requests share one.
func (r *GrantRequest) message(action GrantAction) []byte {
	lines := []string{"keyturn-" + string(action) + "-v1", r.DID, strconv.FormatInt(r.Time, 10), strings.Join(r.Recipients, " ")}
	for _, key := range r.Keys {
		lines = append(lines, key.ID)
		if action == Grant {
			copies := []string{base64.StdEncoding.EncodeToString(key.From)}
			for _, wrapped := range key.Wrapped {
				copies = append(copies, base64.StdEncoding.EncodeToString(wrapped))
			}
			lines = append(lines, strings.Join(copies, " "))
		}
	}
	return []byte(strings.Join(lines, "\n") + "\n")
}

// Clean checks the request's shape, and drops any #fragment from its DIDs.
func (r *GrantRequest) Clean(action GrantAction) error {
	switch {
	case len(r.Keys) == 0 || len(r.Recipients) == 0:
		return fault.BadRequest(`"keys" and "recipients" must each name at least one`)
	case len(r.Keys) > MaxKeysWritten:
		return fault.BadRequest("%d keys are over the limit of %d keys a write", len(r.Keys), MaxKeysWritten)
	case len(r.Recipients) > maxRecipients:
		return fault.BadRequest("%d recipients are over the limit of %d recipients a key", len(r.Recipients), maxRecipients)
	case (action == Grant || r.Signed()) && (r.DID == "" || r.Time == 0 || len(r.Signature) == 0):
		return fault.BadRequest(`a recipient's proof needs all of "did", "time" and "signature"`)
	}
	if r.Signed() {
		if err := cleanDID(&r.DID); err != nil {
			return fault.BadRequest("did: %v", err)
		}
	}
	for i := range r.Recipients {
		if err := cleanDID(&r.Recipients[i]); err != nil {
			return fault.BadRequest("recipients[%d]: %v", i, err)
		}
	}
	for i, key := range r.Keys {
		if err := key.check(action, len(r.Recipients)); err != nil {
			return fault.BadRequest("keys[%d]: %v", i, err)
		}
	}
	return nil
}

// cleanDID checks a DID and gives it its one spelling.
func cleanDID(did *string) error {
	key, err := bridge.ParseDID(*did)
	if err == nil {
		*did = bridge.DID(key)
	}
	return err
}

func (k GrantKey) check(action GrantAction, recipients int) error {
	switch err := escrow.CheckID(k.ID); {
	case err != nil:
		return err
	case action == Ungrant && len(k.From)+len(k.Wrapped) > 0:
		return fmt.Errorf(`%s takes only "key_id"`, action)
	case action == Ungrant:
		return nil
	case len(k.Wrapped) != recipients:
		return fmt.Errorf(`"wrapped" has %d copies for %d recipients`, len(k.Wrapped), recipients)
	}
	const size = keywrap.Overhead + escrow.KeySize
	for _, wrapped := range append([][]byte{k.From}, k.Wrapped...) {
		if keywrap.Check(wrapped) != nil || len(wrapped) != size {
			return fmt.Errorf(`"from" and each of "wrapped" must be a wbkw1 wrapped key of %d bytes`, size)
		}
	}
	return nil
}
