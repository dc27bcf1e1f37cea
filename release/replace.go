package release

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/internal/fault"
	"github.com/keyturn/keyturn/internal/records/keys"
	"github.com/keyturn/keyturn/release/api"
)

func (s *Server) beginReplacement(call *Call) error {
	var body api.ReplacementRequest
	if err := call.Bind(&body); err != nil {
		return err
	}
	if err := checkPrefix(body.Prefix); err != nil {
		return err
	}
	policy, err := keys.EncodePolicy(body.Policy)
	if err != nil {
		return err
	}
	ctx, act := call.Context(), call.Act()
	act.KeyID = body.Prefix
	var id int64
	begin := func(change *actors.Change) (err error) {
		var owner string
		id, owner, err = keys.BeginReplacement(change.Tx, act.Caller.Identity, body.Prefix, policy)
		change.Note(actors.Event{Owner: owner})
		return err
	}
	if err = s.runtime.Update(ctx, act, begin); errors.Is(err, keys.ErrUnswept) {
		if err = s.runtime.Sweep(ctx, body.Prefix); err == nil {
			err = s.runtime.Update(ctx, act, begin)
		}
	}
	if errors.Is(err, keys.ErrUnswept) {
		return fault.Unavailable("another replacement of the edition has only just ended")
	}
	if err == nil && policy == nil {
		err = s.sharePolicy(call, act, body.Prefix, id)
	}
	if err != nil {
		return err
	}
	return call.Reply(api.Replacement{ID: strconv.FormatInt(id, 36)})
}

// sharePolicy reads the edition after the replacement has begun, since any later change ends that.
func (s *Server) sharePolicy(call *Call, act actors.Act, prefix string, id int64) error {
	table, err := s.runtime.Read(call.Context(), act)
	if err != nil {
		return err
	}
	edition, err := keys.DescribeEdition(table, prefix)
	if err != nil || edition.Policy == nil {
		return err
	}
	return s.runtime.Update(call.Context(), act, func(change *actors.Change) error {
		change.Note(actors.Event{Owner: edition.Tenant, Detail: "new files get " + describePolicy(edition.Policy)})
		return keys.SharePolicy(change.Tx, act.Caller.Identity, prefix, id, edition.Policy)
	})
}

func parseReplacement(text string) (int64, error) {
	id, err := strconv.ParseInt(text, 36, 64)
	if err != nil || id <= 0 {
		return 0, fault.BadRequest("%.40q is not the id of a replacement", text)
	}
	return id, nil
}

func (s *Server) switchReplacement(call *Call) error {
	var body api.SwitchRequest
	if err := call.Bind(&body); err != nil {
		return err
	}
	id, err := parseReplacement(body.ID)
	if err = cmp.Or(checkPrefix(body.Prefix), err); err != nil {
		return err
	}
	act := call.Act()
	act.KeyID, act.Detail = body.Prefix, fmt.Sprint(body.Keys, " keys")
	err = s.runtime.Update(call.Context(), act, func(change *actors.Change) error {
		owner, err := keys.Switch(change.Tx, act.Caller.Identity, body.Prefix, id, body.Keys)
		change.Note(actors.Event{Owner: owner})
		return err
	})
	if err != nil {
		return err
	}
	return call.Reply(nil)
}
