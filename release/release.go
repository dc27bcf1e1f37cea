package release

import (
	"fmt"
	"net/http"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/fault"
	"github.com/keyturn/keyturn/release/api"
)

const keyPath = "/rcp/key/:id"

// auditable keeps what is no key id out of the audit log.
func auditable(id string) string {
	if escrow.CheckID(id) != nil {
		return ""
	}
	return id
}

func (s *Server) releaseKey(call *Call) error {
	id := call.Param("id")
	if err := escrow.CheckID(id); err != nil {
		return err
	}
	did, err := call.bindDID()
	if err != nil {
		return err
	}
	recipient, answers, err := s.release(call, []string{id}, did)
	if err != nil {
		return err
	}
	released, err := recipient.Deliver(&answers[0])
	if err != nil {
		return err
	}
	return WriteJSON(call.Echo, http.StatusOK, appendReleased(make([]byte, 0, 128+len(id)+3*len(released.DID)), &released))
}

func (s *Server) releaseKeys(call *Call) error {
	var body api.ReleaseKeysRequest
	if err := call.BindLenient(&body); err != nil {
		return err
	}
	if body.KeyIDs == nil {
		return fault.BadRequest("key_ids is missing")
	}
	if len(body.KeyIDs) > api.MaxKeysAsked {
		return fault.BadRequest("key_ids holds %d ids, and the limit is %d keys a batch release", len(body.KeyIDs), api.MaxKeysAsked)
	}
	for i, id := range body.KeyIDs {
		if err := escrow.CheckID(id); err != nil {
			return fmt.Errorf("key_ids[%d]: %w", i, err)
		}
	}
	recipient, answers, err := s.release(call, body.KeyIDs, body.DID)
	if err != nil {
		return err
	}
	batch := api.ReleasedKeys{Keys: make([]api.ReleasedKey, len(answers))}
	for i := range answers {
		if batch.Keys[i], err = recipient.Deliver(&answers[i]); err != nil {
			_, told := DescribeError(err)
			batch.Keys[i] = api.ReleasedKey{KeyID: body.KeyIDs[i], Error: &told}
		}
	}
	return call.Reply(batch)
}

func (s *Server) release(call *Call, ids []string, did *string) (Recipient, []actors.Answer, error) {
	recipient, err := ParseRecipient(did)
	if err != nil {
		return recipient, nil, err
	}
	answers, err := s.runtime.Release(call.Context(), actors.Request{Caller: call.Caller, IDs: ids, DID: recipient.DID})
	return recipient, answers, err
}
