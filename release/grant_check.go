package release

import (
	"crypto/ed25519"
	"fmt"
	"time"

	"github.com/keyturn/keyturn/bridge"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/fault"
	"github.com/keyturn/keyturn/internal/records/keys"
	"github.com/keyturn/keyturn/keywrap"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/api"
)

// Reasons for a refusal, for the audit log.
const (
	badSignature   posture.Reason = "bad_signature"
	staleSignature posture.Reason = "stale_signature"
)

// isSigned reports whether the request claims a signer.
func isSigned(r *api.GrantRequest) bool { return r.DID != "" || len(r.Signature) > 0 }

// verifyGrant checks the signature and the time of a request that [cleanGrant] accepted.
func verifyGrant(r *api.GrantRequest, action api.GrantAction, now time.Time) error {
	signer, err := bridge.ParseDID(r.DID)
	if err != nil || !ed25519.Verify(signer, r.Message(action), r.Signature) {
		return fault.Forbidden(badSignature, "the signature was not made by this did over this %s request", action)
	}
	if r.Time < now.Add(-keys.SignatureLeeway).Unix() || r.Time > now.Add(keys.SignatureLeeway).Unix() {
		return fault.Forbidden(staleSignature, "the request was signed more than 5 minutes from the server's time, "+
			"%s: check this machine's clock", now.UTC().Format(time.RFC3339))
	}
	return nil
}

// cleanGrant checks the request's shape, and drops any #fragment from its DIDs.
func cleanGrant(r *api.GrantRequest, action api.GrantAction) error {
	switch {
	case len(r.Keys) == 0 || len(r.Recipients) == 0:
		return fault.BadRequest(`"keys" and "recipients" must each name at least one`)
	case (action == api.Grant || isSigned(r)) && (r.DID == "" || r.Time == 0 || len(r.Signature) == 0):
		return fault.BadRequest(`a recipient's proof needs all of "did", "time" and "signature"`)
	}
	if isSigned(r) {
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
		if err := checkGrantKey(key, action, len(r.Recipients)); err != nil {
			return fault.BadRequest("keys[%d]: %v", i, err)
		}
	}
	return nil
}

// cleanDID checks a DID and rewrites it in canonical form.
func cleanDID(did *string) error {
	key, err := bridge.ParseDID(*did)
	if err == nil {
		*did = bridge.DID(key)
	}
	return err
}

func checkGrantKey(k api.GrantKey, action api.GrantAction, recipients int) error {
	switch err := escrow.CheckID(k.ID); {
	case err != nil:
		return err
	case action == api.Ungrant && len(k.From)+len(k.Wrapped) > 0:
		return fmt.Errorf(`%s takes only "key_id"`, action)
	case action == api.Ungrant:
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
