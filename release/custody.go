package release

import (
	"fmt"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/fault"
	"github.com/keyturn/keyturn/internal/records/agewrap"
	"github.com/keyturn/keyturn/keywrap"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/internal/delivery"
)

// parseCustodyRecipient is [delivery.ParseRecipient] for the routes that take age recipients too.
func parseCustodyRecipient(did *string) (delivery.Recipient, error) {
	if did == nil || !agewrap.Is(*did) {
		return delivery.ParseRecipient(did)
	}
	name, err := agewrap.Name(*did)
	if err != nil {
		return delivery.Recipient{}, fault.BadRequest("did: %v", err)
	}
	return delivery.Recipient{DID: name}, nil
}

// requestFor asks for keys as the recipient with that name, or raw if it is empty. The server never wraps to an age
// recipient, of which it may know only a hash, so a key in plain escrow is refused to one before a release is counted.
func requestFor(name string, caller actors.Caller, ids []string) actors.Request {
	request := actors.Request{Caller: caller, IDs: ids, DID: name}
	if agewrap.Is(name) {
		request.Find = func(table escrow.Reader, id string) (actors.Subject, posture.Reason) {
			subject, reason := actors.FindKey(table, "", id, name)
			if reason == posture.Granted && !subject.Wrapped {
				reason = posture.NotRecipient
			}
			return subject, reason
		}
	}
	return request
}

// checkCopy checks that wrapped has the shape of a content key wrapped to that kind of recipient.
func checkCopy(name string, wrapped []byte) error {
	if agewrap.Is(name) {
		if err := agewrap.Check(wrapped); err != nil {
			return fmt.Errorf("the copy for %s: %w", name, err)
		}
		return nil
	}
	if err := keywrap.Check(wrapped); err != nil {
		return fmt.Errorf("the copy for %s: %w", name, err)
	}
	if len(wrapped) != keywrap.Overhead+escrow.KeySize {
		return fmt.Errorf("the copy for %s does not wrap a key of %d bytes", name, escrow.KeySize)
	}
	return nil
}
