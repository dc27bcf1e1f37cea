package release

import (
	"bytes"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/records/keys"
	"github.com/keyturn/keyturn/release/api"
)

func (s *Server) claimEdition(call *Call) error {
	var body api.Edition
	if err := call.Bind(&body); err != nil {
		return err
	}
	if err := checkPrefix(body.Prefix); err != nil {
		return err
	}
	var claimed string
	err := s.runtime.Update(call.Context(), call.Act(), func(change *actors.Change) error {
		prefix, owner, err := keys.ClaimEdition(change.Tx, call.Caller.Identity, body.Prefix)
		claimed = prefix
		change.Note(actors.Event{KeyID: prefix, Owner: owner})
		return err
	})
	if err != nil {
		return err
	}
	return call.Reply(api.Edition{Prefix: claimed})
}

// editionPolicy lets an engine, which may not list keys, give a file that it adds
// to an edition the policy of the others.
func (s *Server) editionPolicy(call *Call) error {
	prefix := call.Query("prefix")
	if err := checkPrefix(prefix); err != nil {
		return err
	}
	table, _, err := s.readPrefix(call, prefix)
	if err != nil {
		return err
	}
	var shared keys.Policy
	var answer api.EditionPolicy
	first, differ := true, false
	for id, stored := range keys.Under(table, prefix, "") {
		if escrow.Prefix(id) != prefix {
			continue // of a later edition
		}
		record, err := keys.Decode(stored.Value())
		if err != nil {
			return err
		}
		differ = differ || (!first && !bytes.Equal(record.Policy, shared))
		answer.Wrapped = answer.Wrapped || len(record.Recipients) > 0
		shared, first = record.Policy, false
	}
	if !differ {
		if answer.Policy, err = shared.Parse(); err != nil {
			return err
		}
	}
	return call.Reply(answer)
}
