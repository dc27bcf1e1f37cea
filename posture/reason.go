package posture

// A Reason says why a request was granted or refused. It goes to the audit log and
// to admins; the refused caller learns only that the answer is no.
type Reason string

// Granted is the only Reason that allows anything.
const Granted Reason = "granted"

// Reasons that concern the caller.
const (
	Anonymous    Reason = "anonymous"
	TokenInvalid Reason = "token_invalid"
	TokenExpired Reason = "token_expired"
	TokenRevoked Reason = "token_revoked"
	Blocked      Reason = "blocked"
	RoleTooLow   Reason = "role_too_low"
	// OutsideLimit is for a link or a ticket that is shown for anything but what it was made for.
	OutsideLimit Reason = "outside_limit"
)

// Reasons that concern the key.
const (
	UnknownKey   Reason = "unknown_key"
	Revoked      Reason = "revoked"
	WrongLane    Reason = "wrong_lane"
	NotRecipient Reason = "not_recipient"
	OtherTenant  Reason = "other_tenant"
	NotGranted   Reason = "not_granted"
	TooEarly     Reason = "too_early"
	Expired      Reason = "expired"
	UsedUp       Reason = "used_up"
	WrappedOnly  Reason = "wrapped_only"
	Suspended    Reason = "suspended"
	NoOpensLeft  Reason = "no_opens_left"
)
