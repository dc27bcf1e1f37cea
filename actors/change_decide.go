package actors

import "github.com/keyturn/keyturn/posture"

// Decide returns the reason that [Runtime.Release] would come to for id, as of
// this change, for a write that only a caller who may have the key can make. It
// releases and counts nothing.
func (c *Change) Decide(request Request, id string) posture.Reason {
	if reason := request.Caller.standing(c.Tx, posture.Client, c.Now()); reason != posture.Granted {
		return reason
	}
	return request.decide(c.Tx, id, c.Now()).Reason
}
