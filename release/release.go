package release

import (
	"fmt"
	"net/http"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/api"
	"github.com/keyturn/keyturn/internal/fault"
	"github.com/keyturn/keyturn/internal/wire"
)

const keyPath = "/rcp/key/:id"

// auditable keeps what is no key id out of the audit log.
func auditable(id string) string {
	if escrow.CheckID(id) != nil {
		return ""
	}
	return id
}

func (s *Server) releaseKey(call *api.Call) error {
	id := call.Param("id")
	if err := escrow.CheckID(id); err != nil {
		return err
	}
	did, err := call.BindDID()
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
	return api.WriteJSON(call.Echo, http.StatusOK, released.AppendJSON(make([]byte, 0, 128+len(id)+3*len(released.DID))))
}

func (s *Server) releaseKeys(call *api.Call) error {
	var body wire.BatchRequest
	if err := call.BindLenient(&body); err != nil {
		return err
	}
	if body.KeyIDs == nil {
		return fault.BadRequest("key_ids is missing")
	}
	if len(body.KeyIDs) > wire.MaxKeysAsked {
		return fault.BadRequest("key_ids holds %d ids, and the limit is %d keys a batch release", len(body.KeyIDs), wire.MaxKeysAsked)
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
	batch := wire.Batch{Keys: make([]wire.Released, len(answers))}
	for i := range answers {
		if batch.Keys[i], err = recipient.Deliver(&answers[i]); err != nil {
			_, told := api.Describe(err)
			batch.Keys[i] = wire.Released{KeyID: body.KeyIDs[i], Error: &told}
		}
	}
	return call.Reply(batch)
}

func (s *Server) release(call *api.Call, ids []string, did *string) (api.Recipient, []actors.Answer, error) {
	recipient, err := api.ParseRecipient(did)
	if err != nil {
		return recipient, nil, err
	}
	answers, err := s.runtime.Release(call.Context(), actors.Request{Caller: call.Caller, IDs: ids, DID: recipient.DID})
	return recipient, answers, err
}
