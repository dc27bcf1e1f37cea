package api

import (
	"encoding/json"

	"github.com/keyturn/keyturn/posture"
)

// NewKeyset is the body of POST /admin/keysets.
type NewKeyset struct {
	KeysetID string `json:"keyset_id"`
	// ActiveFrom is in Unix seconds. Without it, the keyset starts as soon as it can.
	ActiveFrom  *int64 `json:"active_from,omitempty"`
	KeyBinding  string `json:"key_binding,omitempty"`
	SaltBinding string `json:"salt_binding,omitempty"`
}

// Keyset is one row of the schedule.
type Keyset struct {
	KeysetID    string `json:"keyset_id"`
	ActiveFrom  int64  `json:"active_from"`
	KeyBinding  string `json:"key_binding"`
	SaltBinding string `json:"salt_binding"`
	InUse       bool   `json:"in_use"`
	// Problem says why this node cannot derive from the keyset, if it cannot.
	Problem string `json:"problem,omitempty"`
}

// KeysetSchedule answers GET /admin/keysets, oldest first.
type KeysetSchedule struct {
	Keysets []Keyset `json:"keysets"`
}

// EventRegistration is the body of POST /events.
type EventRegistration struct {
	UUID      string          `json:"uuid,omitempty"`
	Naddr     string          `json:"naddr,omitempty"`
	CreatedAt *int64          `json:"created_at,omitempty"`
	Event     json.RawMessage `json:"event,omitempty"`
	Policy    *posture.Policy `json:"policy,omitempty"`
}

// EventQuery names an event by uuid or naddr, and its version unless the newest is meant.
type EventQuery struct {
	ID        string `json:"id"`
	CreatedAt *int64 `json:"event_created_at,omitempty"`
}

// EventKeyRequest is the body of POST /request-key.
type EventKeyRequest struct {
	EventQuery
	DID *string `json:"did,omitempty"`
	// SignedEvent is a version of the event that ID names, which need not be on any relay yet.
	SignedEvent *json.RawMessage `json:"signed_event,omitempty"`
}

// EventKey is the key of one version of an event.
type EventKey struct {
	UUID      string `json:"uuid"`
	Naddr     string `json:"naddr"`
	CreatedAt int64  `json:"event_created_at"`
	KeysetID  string `json:"keyset_id"`
	Algo      string `json:"algo"`
	Key       Secret `json:"key,omitempty"`
	DID       string `json:"did,omitempty"`
	Wrapped   Secret `json:"wrapped,omitempty"`
}

// EventKeysRequest is the body of POST /request-keys.
type EventKeysRequest struct {
	Requests []EventQuery `json:"requests"`
	DID      *string      `json:"did,omitempty"`
}

// EventResult is a key, or the id that was asked for with an error.
type EventResult struct {
	*EventKey
	ID    string `json:"id,omitempty"`
	Error *Error `json:"error,omitempty"`
}

// EventKeys answers an [EventKeysRequest], in order.
type EventKeys struct {
	Keys []EventResult `json:"keys"`
}
