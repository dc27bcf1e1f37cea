package release

import (
	"bytes"
	"crypto/ed25519"
	"fmt"
	"time"

	"github.com/keyturn/keyturn/bridge"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/fault"
	"github.com/keyturn/keyturn/internal/records/agewrap"
	"github.com/keyturn/keyturn/internal/records/keys"
	"github.com/keyturn/keyturn/keywrap"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/api"
)

// Reasons for a refusal, for the audit log.
const (
	badSignature     posture.Reason = "bad_signature"
	staleSignature   posture.Reason = "stale_signature"
	sharedSigningKey posture.Reason = "shared_signing_key"
)

// isSigned reports whether the request claims a signer.
func isSigned(r *api.GrantRequest) bool { return r.DID != "" || len(r.Signature)+len(r.SigningKey) > 0 }

// verifyGrant checks the signature and the time of a request that [cleanGrant] accepted. For an age
// recipient that proves nothing until [checkSigningKey] has passed for each key.
func verifyGrant(r *api.GrantRequest, action api.GrantAction, now time.Time) error {
	signer, err := bridge.ParseDID(r.DID)
	if agewrap.Is(r.DID) {
		signer, err = r.SigningKey, nil
	}
	if err != nil || !ed25519.Verify(signer, r.Message(action), r.Signature) {
		return fault.Forbidden(badSignature, "the signature was not made by this did over this %s request", action)
	}
	if r.Time < now.Add(-keys.SignatureLeeway).Unix() || r.Time > now.Add(keys.SignatureLeeway).Unix() {
		return fault.Forbidden(staleSignature, "the request was signed more than 5 minutes from the server's time, "+
			"%s: check this machine's clock", now.UTC().Format(time.RFC3339))
	}
	return nil
}

// checkSigningKey checks that an age recipient signed with the key in its own copy. Whoever made that copy could
// sign with it too. So it counts only if that was the sealer, or the caller could overwrite the key anyway.
func checkSigningKey(table escrow.Reader, caller posture.Identity, r *api.GrantRequest, id string) error {
	record, err := keys.Load(table, id)
	if err != nil {
		return err
	}
	for own := range record.Recipients.All() {
		if own.DID != r.DID || !bytes.Equal(agewrap.SigningKey(own.Wrapped), r.SigningKey) {
			continue
		}
		if own.AddedBy != "" && (!caller.Role.Includes(posture.Engine) || !caller.Manages(record.Tenant)) {
			return fault.Forbidden(sharedSigningKey, "an age recipient that was added by a grant can grant or "+
				"ungrant only with the token of an engine or admin of the key's tenant")
		}
		return nil
	}
	return fault.Forbidden(badSignature, "signing_key is not the one in this recipient's copy of %.200q", id)
}

// cleanGrant checks the request's shape, and drops any #fragment from its DIDs.
func cleanGrant(r *api.GrantRequest, action api.GrantAction) error {
	switch {
	case len(r.Keys) == 0 || len(r.Recipients) == 0:
		return fault.BadRequest(`"keys" and "recipients" must each name at least one`)
	case (action == api.Grant || isSigned(r)) && (r.DID == "" || r.Time == 0 || len(r.Signature) == 0):
		return fault.BadRequest(`a recipient's proof needs all of "did", "time" and "signature"`)
	case agewrap.Is(r.DID) && len(r.SigningKey) != ed25519.PublicKeySize, !agewrap.Is(r.DID) && len(r.SigningKey) > 0:
		return fault.BadRequest(`an age recipient's proof, and no other, needs a "signing_key" of 32 bytes`)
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
		if err := checkGrantKey(r, key, action); err != nil {
			return fault.BadRequest("keys[%d]: %v", i, err)
		}
	}
	return nil
}

// cleanDID checks a DID or an age recipient, and rewrites it as its name.
func cleanDID(did *string) (err error) {
	if agewrap.Is(*did) {
		*did, err = agewrap.Name(*did)
		return err
	}
	key, err := bridge.ParseDID(*did)
	if err == nil {
		*did = bridge.DID(key)
	}
	return err
}

func checkGrantKey(r *api.GrantRequest, k api.GrantKey, action api.GrantAction) error {
	switch err := escrow.CheckID(k.ID); {
	case err != nil:
		return err
	case action == api.Ungrant && len(k.From)+len(k.Wrapped) > 0:
		return fmt.Errorf(`%s takes only "key_id"`, action)
	case action == api.Ungrant:
		return nil
	case len(k.Wrapped) != len(r.Recipients):
		return fmt.Errorf(`"wrapped" has %d copies for %d recipients`, len(k.Wrapped), len(r.Recipients))
	}
	names := append([]string{r.DID}, r.Recipients...)
	for i, wrapped := range append([][]byte{k.From}, k.Wrapped...) {
		if err := checkCopy(names[i], wrapped); err != nil && agewrap.Is(names[i]) {
			return err
		} else if err != nil {
			return fmt.Errorf(`"from" and each of "wrapped" must be a wbkw1 wrapped key of %d bytes`,
				keywrap.Overhead+escrow.KeySize)
		}
	}
	return nil
}
