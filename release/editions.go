package release

import (
	"time"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/records/keys"
	"github.com/keyturn/keyturn/internal/records/listing"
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
	edition, err := keys.DescribeEdition(table, prefix)
	if err != nil {
		return err
	}
	state := describeEdition(&edition)
	return call.Reply(api.EditionPolicy{Policy: state.Policy, Wrapped: state.Wrapped})
}

func describeEdition(e *keys.Edition) api.EditionState {
	state := api.EditionState{
		Prefix: e.Prefix, TenantID: e.Tenant, Keys: e.Keys, State: api.EditionReserved,
		Suspended: e.Suspended, Wrapped: e.Wrapped, Recipients: e.Recipients,
	}
	if _, state.Edition = escrow.SplitEdition(e.Prefix); e.Revoked {
		state.State = api.EditionRevoked
	} else if e.Used {
		state.State = api.EditionLive
	}
	if e.Policy != nil {
		state.Policy = e.Policy.Policy()
	}
	return state
}

// readScope returns the table and the scope that the query names, if the caller manages it or nobody owns it.
func (s *Server) readScope(call *Call) (*escrow.Snapshot, keys.Scope, error) {
	scope, err := call.scope()
	if err != nil {
		return nil, scope, err
	}
	table, _, err := s.readPrefix(call, scope.Prefix)
	return table, scope, err
}

func (s *Server) listEditions(call *Call) error {
	page, err := listing.NewPage[api.EditionState](call.Query("limit"))
	if err != nil {
		return err
	}
	table, scope, err := s.readScope(call)
	if err != nil {
		return err
	}
	for edition, err := range scope.Editions(table, call.Query("after")) {
		if err != nil {
			return err
		}
		if edition.Forgotten {
			edition.Policy = nil // so that nobody inherits the default in its place
		}
		if !page.Add(edition.Prefix, describeEdition(&edition)) {
			break
		}
	}
	return call.Reply(api.EditionPage{Editions: page.Items, Next: page.Next})
}

func (s *Server) listReaders(call *Call) error {
	page, err := listing.NewPage[api.Reader](call.Query("limit"))
	if err != nil {
		return err
	}
	table, scope, err := s.readScope(call)
	if err != nil {
		return err
	}
	for cursor, r := range scope.Readers(table, call.Query("after")) {
		if !page.Add(cursor, api.Reader{
			UserID: r.UserID, TenantID: r.TenantID, Opens: r.Opens,
			FirstOpen: time.Unix(0, r.First).UTC(), LastOpen: time.Unix(0, r.Last).UTC(),
		}) {
			break
		}
	}
	return call.Reply(api.ReaderPage{Readers: page.Items, Next: page.Next})
}
