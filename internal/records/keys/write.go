package keys

import (
	"crypto/subtle"
	"errors"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/fault"
	"github.com/keyturn/keyturn/posture"
)

// MaxRecipients is the most wrapped copies that one key may have.
const MaxRecipients = 256

// Put escrows record's Lane, Key, Recipients, Meta and Policy under id, and
// returns the owner. Over an existing key it needs replace, and a nil Policy
// keeps the old one.
func Put(tx *escrow.Tx, caller posture.Identity, id string, record Record, replace bool) (owner string, err error) {
	if record.Tenant, err = claim(tx, caller, escrow.Prefix(id)); err != nil {
		return "", err
	}
	record.Created = tx.Stamp(Name(id)).UnixNano()
	switch old, err := Load(tx, id); {
	case errors.Is(err, escrow.ErrNoSuchKey):
	case err != nil:
		return "", err
	case old.Lane != record.Lane:
		return "", fault.Conflict("the id %.200q is in use by another lane", id)
	case !replace:
		return "", fault.Conflict("the key %.200q exists: take a new edition, or set replace to overwrite it", id)
	default:
		if record.Policy == nil {
			record.Policy = old.Policy
		}
		// Putting the same key again must not reset its count of releases.
		sameKey := subtle.ConstantTimeCompare(old.Key, record.Key)
		if sameKey&subtle.ConstantTimeCompare(old.Recipients, record.Recipients) == 1 {
			record.Created = old.Created
		}
	}
	Save(tx, id, &record)
	return record.Tenant, nil
}

// Revoke leaves a tombstone in place of the key, and reports whether there was one.
func Revoke(tx *escrow.Tx, caller posture.Identity, id string) (bool, error) {
	if _, err := Owner(tx, caller, escrow.Prefix(id)); err != nil || !tx.Get(Name(id)).Live() {
		return false, err
	}
	tx.Revoke(Name(id))
	return true, nil
}

// SetPolicy replaces the key's policy and returns its owner, or "" if there is no key.
func SetPolicy(tx *escrow.Tx, caller posture.Identity, id string, policy Policy) (owner string, err error) {
	if _, err := Owner(tx, caller, escrow.Prefix(id)); err != nil || !tx.Get(Name(id)).Live() {
		return "", err
	}
	record, err := Load(tx, id)
	if err != nil {
		return "", err
	}
	record.Policy = policy
	Save(tx, id, &record)
	return record.Tenant, nil
}
