package actors

import (
	"context"
	"errors"
	"time"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/fault"
	"github.com/keyturn/keyturn/internal/records/accounts"
	"github.com/keyturn/keyturn/posture"
)

// A Caller is an identity together with what it rests on. The posture actor
// checks those grounds again at each decision, so a Caller may be kept for as
// long as a connection lasts. The zero value is anonymous.
type Caller struct {
	posture.Identity
	// Credential, if set, names a record that must be live: an issued token's.
	Credential string
	// Expires, if set, is when the identity stops counting.
	Expires time.Time
	// Rejected, if set, is why the credential that was shown proved nothing.
	Rejected posture.Reason

	// Address and RequestID go to the audit trail.
	Address, RequestID string
}

// Self returns the caller that stands for the program itself.
func Self() Caller {
	return Caller{Identity: posture.Identity{UserID: "keyturn", TenantID: posture.DefaultTenant, Role: posture.Operator}}
}

// An Act is something that a caller asks to do, as the audit trail describes it.
type Act struct {
	Caller Caller
	// Role is the least role that may do it. If it is empty, nobody may.
	Role posture.Role
	// Revokes marks an act that only takes access away. It goes ahead even when
	// the audit trail cannot be written.
	Revokes bool

	Action, Lane, KeyID, Detail string
}

// standing is the first half of every decision: may this caller ask at all?
func (c *Caller) standing(table escrow.Reader, role posture.Role, now time.Time) posture.Reason {
	switch {
	case c.Rejected != "":
		return c.Rejected
	case posture.Enforce(posture.GatedData, posture.Data, c.Identity) != nil:
		return posture.Anonymous
	case !c.Expires.IsZero() && !now.Before(c.Expires):
		return posture.TokenExpired
	case c.Credential != "" && !table.Get(c.Credential).Live():
		return posture.TokenRevoked
	case c.Role != posture.Operator && table.Get(accounts.UserName(c.TenantID, c.UserID)).Revoked():
		return posture.Blocked
	case !c.Role.Includes(role):
		return posture.RoleTooLow
	}
	return posture.Granted
}

// A callerRefusal is [posture.ErrUnauthorized] with its true reason.
type callerRefusal posture.Reason

func (callerRefusal) Error() string { return posture.ErrUnauthorized.Error() }
func (callerRefusal) Unwrap() error { return posture.ErrUnauthorized }

func (a *Act) refusal(table escrow.Reader, now time.Time) error {
	switch reason := a.Caller.standing(table, a.Role, now); reason {
	case posture.Granted:
		return nil
	case posture.RoleTooLow:
		return fault.Forbidden(reason, "this needs the role %s, and the token has the role %s", a.Role, a.Caller.Role)
	default:
		return callerRefusal(reason)
	}
}

// event describes the act as having ended with err.
func (a *Act) event(now time.Time, err error) Event {
	event := Event{
		Time: now, Action: a.Action, Outcome: Done, Lane: a.Lane, KeyID: a.KeyID, Detail: a.Detail,
		Address: a.Caller.Address, RequestID: a.Caller.RequestID,
	}
	if a.Caller.Authenticated() {
		event.User, event.Tenant, event.Role = a.Caller.UserID, a.Caller.TenantID, a.Caller.Role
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

// record audits what cannot be taken back or was refused anyway.
func (r *Runtime) record(ctx context.Context, events ...Event) {
	if err := r.auditor.Record(context.WithoutCancel(ctx), events); err != nil && events[0].Outcome == Done {
		r.logger.Error("a change was made, but its audit line is not written",
			"action", events[0].Action, "request_id", events[0].RequestID, "error", err)
	}
}
