package actors

import (
	"context"
	"slices"
	"time"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/records/keys"
	"github.com/keyturn/keyturn/posture"
)

// A Caller is an identity together with its credential and expiry. The posture
// actor checks those again at each decision, so a Caller may be kept for as
// long as a connection lasts. The zero value is anonymous.
type Caller struct {
	posture.Identity
	// Credential, if set, names a record that must be live: an issued token's.
	Credential string
	// Expires, if set, is when the identity stops counting.
	Expires time.Time
	// Rejected, if set, is why the credential that was shown proved nothing.
	Rejected posture.Reason
	// Former, if set, is whom a revoked token named. It goes to the audit trail, and allows nothing.
	Former *posture.Identity
	// Limit, if set, is all that the caller may do. Links and tickets have one.
	Limit *Limit
	// Sender, if set, made the link whose record Credential names.
	Sender *posture.Identity

	// Address and RequestID go to the audit trail.
	Address, RequestID string
}

// A Limit confines a caller to releases from one workbook.
type Limit struct {
	// Prefix names the workbook, or with Exact one edition alone.
	Prefix string
	Exact  bool
	// Lanes are those in which it may ask. The lane of /rcp/key is "".
	Lanes []string
}

// A nil Limit allows every act.
func (l *Limit) allows(act *Act) bool {
	return l == nil || (act.Action == actionRelease && slices.Contains(l.Lanes, act.Lane))
}

// Covers reports whether the key with that id is within the limit. A nil Limit covers every key.
func (l *Limit) Covers(id string) bool {
	return l == nil || keys.Scope{Prefix: l.Prefix, Exact: l.Exact}.Covers(id)
}

// Self returns the caller that stands for the program itself.
func Self() Caller {
	return Caller{
		Identity: posture.Identity{UserID: "keyturn", TenantID: posture.DefaultTenant, Role: posture.Operator},
	}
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

// A callerRefusal is [posture.ErrUnauthorized] with its true reason.
type callerRefusal posture.Reason

func (callerRefusal) Error() string { return posture.ErrUnauthorized.Error() }
func (callerRefusal) Unwrap() error { return posture.ErrUnauthorized }

// Check returns the standing of each caller at this moment, on every node:
// [posture.Granted], or why it is over. It is for streams that outlast the
// request that opened them, and audits nothing.
func (r *Runtime) Check(ctx context.Context, callers ...Caller) ([]posture.Reason, error) {
	if err := r.catchUp(ctx); err != nil {
		return nil, err
	}
	now, reasons := time.Now(), make([]posture.Reason, len(callers))
	for i := range callers {
		reasons[i] = (&Act{Caller: callers[i], Role: posture.Client}).standing(r.table, now)
	}
	return reasons, nil
}

// Credential returns the record of a credential, or nil, for working out who is
// calling. It may be out of date: put its name in [Caller.Credential], and the
// posture actor will check it.
func (r *Runtime) Credential(ctx context.Context, name string) (*escrow.Record, error) {
	if record := r.table.Get(name); record != nil {
		return record, nil
	}
	if err := r.catchUp(ctx); err != nil {
		return nil, err
	}
	return r.table.Get(name), nil
}

// Read returns the table as it is now, if the caller may do act. The snapshot
// holds every tenant's records, so show the caller only what it manages, and
// never a key.
func (r *Runtime) Read(ctx context.Context, act Act) (*escrow.Snapshot, error) {
	if err := r.authorize(ctx, act); err != nil {
		return nil, err
	}
	return r.table.Snapshot(), nil
}

func (a *Act) line() line {
	tenant := a.Caller.TenantID
	if a.Caller.Sender != nil { // Otherwise the links of all tenants would wait in one line.
		tenant = a.Caller.Sender.TenantID
	}
	return line{tenant: tenant, revokes: a.Revokes && a.Caller.Role.Includes(posture.Admin)}
}
