package api

import (
	"crypto/ed25519"
	"encoding/base64"
	"strconv"
	"strings"
	"time"

	"github.com/keyturn/keyturn/bridge"
)

// A GrantRequest is the body of POST /rcp/keys/grant and POST /rcp/keys/ungrant.
type GrantRequest struct {
	Recipients []string   `json:"recipients"`
	Keys       []GrantKey `json:"keys"`

	DID       string `json:"did,omitempty"`
	Time      int64  `json:"time,omitempty"` // Unix seconds
	Signature []byte `json:"signature,omitempty"`
	// SigningKey is given only if DID names an age recipient. It is the Ed25519 key in that one's copy of each key.
	SigningKey []byte `json:"signing_key,omitempty"`
}

// A GrantKey is one key's part of a request. For an ungrant it is only the ID.
type GrantKey struct {
	ID string `json:"key_id"`
	// From is the signer's own copy, which the new ones were made from. If the
	// server holds another by now, the key has been replaced.
	From []byte `json:"from,omitempty"`
	// Wrapped has a copy for each of the request's recipients, in their order.
	Wrapped [][]byte `json:"wrapped,omitempty"`
}

// Changed counts the copies that were added or removed.
type Changed struct {
	Changed int `json:"changed"`
}

// A GrantAction names a route, its audit lines and the domain of its signatures.
type GrantAction string

// The two actions.
const (
	Grant   GrantAction = "grant"
	Ungrant GrantAction = "ungrant"
)

// Sign sets the request's DID, Time and Signature. The recipients must have no #fragment.
func (r *GrantRequest) Sign(action GrantAction, identity ed25519.PrivateKey, now time.Time) {
	r.DID, r.Time = bridge.DID(identity.Public().(ed25519.PublicKey)), now.Unix()
	r.Signature = ed25519.Sign(identity, r.Message(action))
}

// Message returns what is signed. No field can hold a line break. Only a key id can hold a
// space, and it has a line to itself. So no two requests have the same message.
func (r *GrantRequest) Message(action GrantAction) []byte {
	lines := []string{"keyturn-" + string(action) + "-v1", r.DID, strconv.FormatInt(r.Time, 10)}
	lines = append(lines, strings.Join(r.Recipients, " "))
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
