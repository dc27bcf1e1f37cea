package release

import (
	"context"
	"errors"
	"time"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/records/keys"
	"github.com/keyturn/keyturn/release/api"
)

const (
	prefixTimeout = 30 * time.Minute
	keysPerCommit = 800
)

// A keyEdit changes one key, and reports whether there was one to change.
type keyEdit func(change *actors.Change, id string) (bool, error)

func revoking(call *Call) keyEdit {
	caller := call.Caller.Identity
	return func(change *actors.Change, id string) (bool, error) { return keys.Revoke(change.Tx, caller, id) }
}

func (s *Server) revokeKey(call *Call) error {
	deleted, err := s.editKey(call, call.Act(), call.Param("id"), revoking(call))
	if err != nil {
		return err
	}
	return call.Reply(api.Deleted{Deleted: deleted})
}

func (s *Server) revokePrefix(call *Call) error {
	deleted, err := s.editPrefix(call, call.Act(), call.Query("prefix"), revoking(call))
	if err != nil {
		return err
	}
	return call.Reply(api.Deleted{Deleted: deleted})
}

func (s *Server) editKey(call *Call, act actors.Act, id string, edit keyEdit) (int, error) {
	if err := escrow.CheckID(id); err != nil {
		return 0, err
	}
	act.KeyID = id
	return s.editKeys(call.Context(), act, escrow.Prefix(id), []string{id}, edit)
}

// editPrefix edits every key of a prefix and its editions, in as many commits as
// that takes. It carries on if the caller hangs up, so that a workbook is not
// left half revoked.
func (s *Server) editPrefix(call *Call, act actors.Act, prefix string, edit keyEdit) (int, error) {
	if err := checkPrefix(prefix); err != nil {
		return 0, err
	}
	ctx := context.WithoutCancel(call.Context())
	act.KeyID = prefix
	table, err := s.runtime.Read(ctx, act)
	if err != nil {
		return 0, err
	}
	var ids []string
	for id := range keys.Under(table, prefix, "") {
		ids = append(ids, id)
	}
	// With no keys there is still one pass, which checks the owner and is audited.
	for edited, size := 0, keysPerCommit; ; {
		chunk := ids[:min(size, len(ids))]
		n, err := s.editKeys(ctx, act, prefix, chunk, edit)
		if errors.Is(err, escrow.ErrTooLarge) && len(chunk) > 1 {
			size = len(chunk) / 2
			continue
		}
		if edited, ids = edited+n, ids[len(chunk):]; err != nil || len(ids) == 0 {
			return edited, err
		}
	}
}

// editKeys edits ids in one commit, if the caller manages prefix.
func (s *Server) editKeys(ctx context.Context, act actors.Act, prefix string, ids []string, edit keyEdit) (int, error) {
	var edited int
	err := s.runtime.Update(ctx, act, func(change *actors.Change) error {
		edited = 0
		workbook, err := keys.Owner(change, act.Caller.Identity, prefix)
		if err != nil {
			return err
		}
		for _, id := range ids {
			if found, err := edit(change, id); err != nil {
				return err
			} else if found {
				edited++
			}
		}
		if edited == 0 {
			change.Note(actors.Event{Owner: workbook.Tenant, Detail: "nothing matched"})
		}
		return nil
	})
	if err != nil {
		return 0, err
	}
	return edited, nil
}
