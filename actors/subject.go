package actors

import (
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/text/redact"
	"github.com/keyturn/keyturn/posture"
)

const reasonDamaged posture.Reason = "damaged_record"

// A Subject is something that can be released, as the posture actor needs to
// know it. It prints as redacted.
type Subject struct {
	redact.Always

	// KeyID names it in the audit trail.
	KeyID string
	// Owner is the tenant in which Policy is read. A nil Policy refuses everyone.
	Owner  string
	Policy *posture.Policy
	// Counter is the name under which releases are counted if the policy limits
	// them, and a later Since starts that count again.
	Counter string
	Since   int64

	// Secret is handed over only on a grant. It must not be changed.
	Secret []byte
	// Wrapped says that Secret is already wrapped to the request's DID.
	Wrapped bool
	// Meta is the lane's own, and is handed over with Secret.
	Meta []byte

	// [FindKey] fills these in.
	index   *posture.Index
	edition string
	serial  int64
}

// A Finder describes what id stands for and returns [posture.Granted], which
// leaves the decision to the policy, or the reason why there is nothing to
// release. It runs inside an actor, maybe more than once: it must be quick,
// must not wait, and must have no effects.
type Finder func(table escrow.Reader, id string) (Subject, posture.Reason)
