package actors

import (
	"context"
	"errors"
	"time"

	"github.com/keyturn/keyturn/internal/fault"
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
	// Covers is set by an act on many keys: "workbook/" or "edition/", and a prefix. Time is then the act's own.
	Covers string `json:"covers,omitempty"`
	// Fingerprint recognises a key that was revoked under KeyID. Only the store's secret can make or check one.
	Fingerprint string `json:"fingerprint,omitempty"`
	// Uncounted says that a release was under no max_releases, so that a restore must not count it.
	Uncounted bool `json:"uncounted,omitempty"`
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

// event describes the act as having ended with err.
func (a *Act) event(now time.Time, err error) Event {
	event := Event{
		Time: now, Action: a.Action, Outcome: Done, Lane: a.Lane, KeyID: a.KeyID, Detail: a.Detail,
		Address: a.Caller.Address, RequestID: a.Caller.RequestID,
	}
	if a.Caller.Authenticated() {
		event.User, event.Tenant, event.Role = a.Caller.UserID, a.Caller.TenantID, a.Caller.Role
	} else if former := a.Caller.Former; former != nil {
		event.User, event.Tenant, event.Role = former.UserID, former.TenantID, former.Role
	}
	if sender := a.Caller.Sender; sender != nil { // A link's reader has no tenant whose admins would see the line.
		if event.Owner = sender.TenantID; event.KeyID == "" && a.Caller.Limit != nil {
			event.KeyID = a.Caller.Limit.Prefix
		}
	}
	if err == nil {
		return event
	}
	event.Outcome = Failed
	if refusal, ok := errors.AsType[callerRefusal](err); ok {
		event.Outcome, event.Reason = Refused, posture.Reason(refusal)
	} else if refusal, ok := errors.AsType[*fault.Error](err); ok && refusal.Reason != "" {
		event.Outcome, event.Reason = Refused, refusal.Reason
	}
	return event
}

// record audits a change or a refusal. Either stands even if its line cannot be written.
func (r *Runtime) record(ctx context.Context, events ...Event) {
	if err := r.auditor.Record(context.WithoutCancel(ctx), events); err != nil && events[0].Outcome == Done {
		r.logger.Error("a change was made, but its audit line is not written",
			"action", events[0].Action, "request_id", events[0].RequestID, "error", err)
	}
}
