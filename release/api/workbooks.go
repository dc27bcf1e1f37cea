package api

import (
	"time"

	"github.com/keyturn/keyturn/posture"
)

// Edition is the body and the answer of POST /rcp/editions.
type Edition struct {
	Prefix string `json:"prefix"`
}

// EditionPolicy answers GET /rcp/editions. Policy is nil if the edition's keys differ in theirs.
type EditionPolicy struct {
	Policy *posture.Policy `json:"policy"`
	// Wrapped says that some key of the edition is in wrapped custody.
	Wrapped bool `json:"wrapped"`
}

// The states of an edition.
const (
	EditionReserved = "reserved"
	EditionLive     = "live"
	EditionRevoked  = "revoked"
)

// An EditionState describes one edition.
type EditionState struct {
	Prefix   string `json:"prefix"`
	Edition  int    `json:"edition"`
	TenantID string `json:"tenant_id"`
	Keys     int    `json:"keys"`
	// State is "reserved" until its first key, then "live", and "revoked" while it has none left.
	State     string `json:"state"`
	Suspended bool   `json:"suspended"`
	// Policy is the one that its keys share, or had when they were revoked. It is nil if they differ,
	// or were revoked under store format 1.
	Policy *posture.Policy `json:"policy"`
	// Wrapped says that some key is in wrapped custody, or was when they were revoked.
	Wrapped bool `json:"wrapped"`
	// Recipients are those who have a copy of every key.
	Recipients []string `json:"recipients,omitempty"`
}

// EditionPage answers GET /rcp/workbook, oldest edition first.
type EditionPage struct {
	Editions []EditionState `json:"editions"`
	Next     string         `json:"next"`
}

// A Reader is one person's opens of the editions that were asked about.
type Reader struct {
	UserID    string    `json:"user_id"`
	TenantID  string    `json:"tenant_id"`
	Opens     int64     `json:"opens"`
	FirstOpen time.Time `json:"first_open"`
	LastOpen  time.Time `json:"last_open"`
}

// ReaderPage answers GET /rcp/readers.
type ReaderPage struct {
	Readers []Reader `json:"readers"`
	Next    string   `json:"next"`
}

// ReaderReport answers GET /admin/readers. It has up to 50,000 readers, by tenant and then by user.
type ReaderReport struct {
	Readers []Reader `json:"readers"`
	Next    string   `json:"next"`
	// Editions counts those that have had a key, and Untracked those of them whose readers
	// come from this node's audit log. The counts are exact if Untracked is 0.
	Editions  int `json:"editions"`
	Untracked int `json:"untracked"`
	// AuditSince is the time of the log's oldest line, if the log was read.
	AuditSince time.Time `json:"audit_since,omitzero"`
}

// ReplacementRequest is the body of POST /rcp/replacements.
type ReplacementRequest struct {
	// Prefix names exactly one edition.
	Prefix string `json:"prefix"`
	// Policy is for all the new keys. Without it each id keeps its own, and an id that is
	// new takes the one that the edition's keys share.
	Policy *posture.Policy `json:"policy,omitempty"`
}

// A Replacement gathers new keys for an edition, which nobody is given before a [SwitchRequest].
// Any other change to the edition ends it.
type Replacement struct {
	ID string `json:"id"`
}

// SwitchRequest is the body of POST /rcp/replacements/switch.
type SwitchRequest struct {
	Prefix string `json:"prefix"`
	ID     string `json:"id"`
	// Keys is how many were staged.
	Keys int `json:"keys"`
}

// A Workbook sums up the keys of all of its editions.
type Workbook struct {
	Name     string `json:"name"`
	TenantID string `json:"tenant_id"`
	// Editions is the highest edition that has been written.
	Editions int `json:"editions"`
	Keys     int `json:"keys"`
	// Wrapped is how many of Keys are in wrapped custody.
	Wrapped int `json:"wrapped"`
	// Suspended is how many of Keys are suspended.
	Suspended int       `json:"suspended"`
	Revoked   int       `json:"revoked"`
	UpdatedAt time.Time `json:"updated_at"`
}

// WorkbookPage answers GET /admin/workbooks.
type WorkbookPage struct {
	Workbooks []Workbook `json:"workbooks"`
	Next      string     `json:"next"`
	// CountedAt may lag by some seconds on a large, busy table.
	CountedAt time.Time `json:"counted_at"`
}

// EditionInfo counts the live keys of one edition.
type EditionInfo struct {
	Prefix  string `json:"prefix"`
	Edition int    `json:"edition"`
	Keys    int    `json:"keys"`
}

// EditionList answers GET /admin/editions, oldest first.
type EditionList struct {
	TenantID string        `json:"tenant_id"`
	Editions []EditionInfo `json:"editions"`
}

// PathPage answers GET /admin/paths. It may be short, or empty, and still have a Next.
type PathPage struct {
	KeyIDs []string `json:"key_ids"`
	Next   string   `json:"next"`
}
