package api

import (
	"time"

	"github.com/keyturn/keyturn/posture"
)

// An AuditEvent is one line of the audit log. It never holds a key or a token.
type AuditEvent struct {
	Time time.Time `json:"time"`
	// Action is "release", "put", "revoke", "token.create" and so on.
	Action string `json:"action"`
	// Outcome is "done", "refused" or "failed".
	Outcome string         `json:"outcome"`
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
	// Revoked names the record that was revoked.
	Revoked string `json:"revoked,omitempty"`
	// Covers is set by an act on many keys: "workbook/" or "edition/", and a prefix.
	Covers string `json:"covers,omitempty"`
	// Fingerprint lets a restore recognise a revoked key. It tells nothing about the key.
	Fingerprint string `json:"fingerprint,omitempty"`
	// Uncounted says that a release was under no max_releases, so that a restore must not count it.
	Uncounted bool `json:"uncounted,omitempty"`
}

// AuditEvents answers GET /admin/audit, newest first.
type AuditEvents struct {
	Events []AuditEvent `json:"events"`
}

// An AuditEntry is an event with its place in the log, which only the operator is shown.
type AuditEntry struct {
	AuditEvent
	Seq  uint64 `json:"seq,omitempty"`
	Hash string `json:"hash,omitempty"`
	// Original is set in a copy of a line, to the Seq of that line.
	Original uint64 `json:"original,omitempty"`
}

// An AuditFilter selects the events that match all of its fields that are set.
type AuditFilter struct {
	// KeyID and Workbook also select the acts on a prefix that cover them.
	KeyID, Workbook string
	User            string
	Role            posture.Role
	// Tenant is the caller's or the owner's.
	Tenant, Action, Outcome string
	// Since is included, and Until is not.
	Since, Until time.Time
}

// AuditPage answers GET /admin/audit/log, oldest first. A page may be empty and still have a Next.
type AuditPage struct {
	Events []AuditEntry `json:"events"`
	Next   string       `json:"next"`
	// Damage says that lines were left out because they fail verification.
	Damage string `json:"damage,omitempty"`
	// Overtaken says that retention has removed lines that the listing had not reached yet.
	Overtaken bool `json:"overtaken,omitempty"`
	// Clustered says that other nodes keep logs of their own.
	Clustered bool `json:"clustered,omitempty"`
}

// A RecentRow is one line of the audit log, or the newest of the lines that one act, open or seal wrote
// for many keys. KeyID is then a prefix.
type RecentRow struct {
	AuditEvent
	Lines int `json:"lines"`
	// AtLeast says that more lines may lie further back than the server looked.
	AtLeast bool `json:"at_least,omitempty"`
}

// RecentRows answers GET /admin/recent, newest first.
type RecentRows struct {
	Rows []RecentRow `json:"rows"`
}

// An ActivityMinute counts what happened in the minute that starts at Time.
type ActivityMinute struct {
	Time     time.Time `json:"time"`
	Releases int64     `json:"releases"`
	Refusals int64     `json:"refusals"`
	// Incomplete means that too many tenants were active to count the caller's.
	Incomplete bool `json:"incomplete,omitempty"`
}

// Activity answers GET /admin/activity with the last hour, oldest minute first.
type Activity struct {
	Minutes []ActivityMinute `json:"minutes"`
}
