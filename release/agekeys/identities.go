package agekeys

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/fault"
	"github.com/keyturn/keyturn/internal/records/ageid"
	"github.com/keyturn/keyturn/internal/records/keys"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release"
	"github.com/keyturn/keyturn/release/api"
)

// maxListed bounds the work of a listing, which any client may ask for.
const maxListed = 1000

func (l *lane) add(call *release.Call) error {
	var request api.NewAgeIdentity
	if err := call.Bind(&request); err != nil {
		return err
	}
	identity, err := identityFor(&request)
	if err != nil {
		return err
	}
	id := ageid.KeyID(request.Workbook, identity.Recipient)
	if err := cmp.Or(escrow.CheckID(request.Workbook), escrow.CheckID(id)); err != nil {
		return fmt.Errorf("workbook: %w", err)
	}
	given, err := keys.EncodePolicy(request.Policy)
	if err != nil {
		return err
	}
	act := call.Act()
	act.KeyID = id
	err = l.updateApart(call.Context(), act, request.Workbook, func(change *actors.Change) (err error) {
		record := keys.Record{Lane: laneName, Key: identity.Secret, Meta: []byte(identity.Recipient), Policy: given}
		// One more identity must not open a workbook to the whole tenant.
		if given == nil && change.Get(keys.Name(id)) == nil {
			if record.Policy, err = keys.EditionPolicy(change, request.Workbook); err != nil {
				return err
			}
			if record.Policy != nil && record.Policy.Policy().WrappedOnly {
				return fault.Conflict("the policy of %.200q is wrapped_only, which would refuse everyone: "+
					"give one for the identity", request.Workbook)
			}
		}
		owner, err := keys.Put(change.Tx, act.Caller.Identity, id, record, keys.CreateOrRepeat)
		change.Note(actors.Event{Owner: owner})
		return err
	})
	if err != nil {
		return err
	}
	return call.Reply(api.AgeIdentity{KeyID: id, Recipient: identity.Recipient})
}

func identityFor(request *api.NewAgeIdentity) (identity ageid.Identity, err error) {
	switch {
	case request.Policy != nil && request.Policy.WrappedOnly:
		return identity, fault.BadRequest("a file's key is not wrapped to a DID, so wrapped_only would refuse everyone")
	case request.Import == nil:
		return ageid.New(request.PostQuantum)
	case request.PostQuantum:
		return identity, fault.BadRequest("give post_quantum or import, but not both")
	}
	if identity, err = ageid.Parse(request.Import); err != nil {
		return identity, fault.BadRequest("import: %v", err)
	}
	return identity, nil
}

func (l *lane) list(call *release.Call) error {
	workbook := call.Query("workbook")
	if err := escrow.CheckID(workbook); err != nil {
		return fmt.Errorf("workbook: %w", err)
	}
	table, err := l.runtime.Read(call.Context(), call.Act())
	if err != nil {
		return err
	}
	ask := actors.Request{Caller: call.Caller, Lane: laneName}
	var records []keys.Record
	seen := 0
	for stored := range table.Scan(keys.Name(ageid.IDsOf(workbook)), "") {
		id, _ := keys.ID(stored.Name())
		if record, err := keys.Load(table, id); err == nil && record.Lane == laneName {
			ask.IDs, records = append(ask.IDs, id), append(records, record)
		} else if err != nil && !errors.Is(err, escrow.ErrNoSuchKey) {
			return err
		}
		if seen++; seen == maxListed {
			break
		}
	}
	reasons, err := l.runtime.Explain(call.Context(), ask)
	if err != nil {
		return err
	}
	answer := api.AgeIdentities{Identities: []api.AgeIdentity{}}
	for i, record := range records {
		manages := call.Caller.Role.Includes(posture.Engine) && call.Caller.Manages(record.Tenant)
		if manages || reasons[i] == posture.Granted {
			found := api.AgeIdentity{KeyID: ask.IDs[i], Recipient: string(record.Meta)}
			answer.Identities = append(answer.Identities, found)
		}
	}
	return call.Reply(answer)
}
