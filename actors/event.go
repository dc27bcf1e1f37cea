package actors

import (
	"context"
	"time"

	"github.com/keyturn/keyturn/posture"
)

// An Outcome says how an act ended.
type Outcome string

const (
	// Done means that the key was released, or the change is durable.
	Done Outcome = "done"
	// Refused means that access was denied, for [Event.Reason].
	Refused Outcome = "refused"
	// Failed means that the caller was allowed, but the act did not complete.
	Failed Outcome = "failed"
)

// An Event is one line of the audit trail. It never holds a key or a token.
type Event struct {
	Time time.Time `json:"time"`
	// Action is "release", "put", "revoke", "token.create" and so on.
	Action  string         `json:"action"`
	Outcome Outcome        `json:"outcome"`
	Reason  posture.Reason `json:"reason,omitempty"`

	// User is empty when the caller proved no identity.
	User      string       `json:"user_id,omitempty"`
	Tenant    string       `json:"tenant_id,omitempty"`
	Role      posture.Role `json:"role,omitempty"`
	Address   string       `json:"address,omitempty"`
	RequestID string       `json:"request_id,omitempty"`

	// Lane is empty for the keys of /rcp/key.
	Lane  string `json:"lane,omitempty"`
	KeyID string `json:"key_id,omitempty"`
	// Owner is the tenant of what was acted on, where that is known.
	Owner  string `json:"owner,omitempty"`
	DID    string `json:"did,omitempty"`
	Detail string `json:"detail,omitempty"`
	// Revoked names the record that became a tombstone, and Time is then the
	// tombstone's own time, so that a restore can replay the revocation.
	Revoked string `json:"revoked,omitempty"`
}

// An Auditor keeps the audit trail. It is called on the goroutine of the
// request, never inside an actor, so it may wait.
type Auditor interface {
	// Ready returns an error while events cannot be kept. The runtime then
	// refuses releases and writes, but goes on revoking.
	Ready() error

	// Record keeps the events, and does not hold on to the slice. If it fails
	// for a release, the key is withheld.
	Record(ctx context.Context, events []Event) error
}
