package keyset

import (
	"regexp"
	"slices"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/fault"
	"github.com/keyturn/keyturn/release"
	"github.com/keyturn/keyturn/release/api"
)

var keysetID = regexp.MustCompile(`^[A-Za-z0-9][\w.:-]{0,63}$`)

func (l *lane) addKeyset(call *release.Call) error {
	var body api.NewKeyset
	if err := call.Bind(&body); err != nil {
		return err
	}
	if !keysetID.MatchString(body.KeysetID) {
		return fault.BadRequest("keyset_id must be 1 to 64 letters, digits and the marks _ . : - " +
			"and start with a letter or digit")
	}
	if body.ActiveFrom != nil {
		if err := checkSeconds("active_from", *body.ActiveFrom); err != nil {
			return err
		}
	}
	var answer api.Keyset
	err := l.runtime.Update(call.Context(), call.Act(), func(change *actors.Change) error {
		s, err := l.openSchedule(change.Tx)
		if err != nil {
			return err
		}
		from := change.Now().Unix()
		if body.ActiveFrom != nil {
			from = *body.ActiveFrom
		} else {
			// By default, start at the first second from now on that no keyset starts at and no event uses.
			for i := s.at(from); i >= 0 && i < len(s) && s[i].From <= from; i++ {
				from = max(from, s[i].From+1, latestUse(change, s[i].Ref)+1)
			}
		}
		if err := s.checkAdd(change, body.KeysetID, from); err != nil {
			return err
		}
		s, err = l.add(change, s, slot{ID: body.KeysetID, From: from}, body.KeyBinding, body.SaltBinding)
		if err != nil {
			return err
		}
		answer, err = l.describe(change, s[s.at(from)])
		return err
	})
	if err != nil {
		return err
	}
	return call.Reply(answer)
}

func (l *lane) removeKeyset(call *release.Call) error {
	act := call.Act()
	act.Detail = call.Param("id")
	var answer api.Deleted
	err := l.runtime.Update(call.Context(), act, func(change *actors.Change) error {
		s, err := l.readSchedule(change)
		i := s.index(act.Detail)
		if answer.Deleted = 0; err != nil || i < 0 {
			return err
		}
		if latestUse(change, s[i].Ref) >= 0 {
			return fault.Conflict("events are registered under the keyset %q", s[i].ID)
		}
		answer.Deleted = 1
		return saveSchedule(change.Tx, slices.Delete(slices.Clone(s), i, i+1))
	})
	if err != nil {
		return err
	}
	return call.Reply(answer)
}

func (l *lane) listKeysets(call *release.Call) error {
	table, err := l.runtime.Read(call.Context(), call.Act())
	if err != nil {
		return err
	}
	s, err := l.readSchedule(table)
	if err != nil {
		return err
	}
	answer := api.KeysetSchedule{Keysets: make([]api.Keyset, len(s))}
	for i := range s {
		if answer.Keysets[i], err = l.describe(table, s[i]); err != nil {
			return err
		}
	}
	return call.Reply(answer)
}

func (l *lane) describe(table escrow.Reader, s slot) (api.Keyset, error) {
	described := api.Keyset{KeysetID: s.ID, ActiveFrom: s.From, InUse: latestUse(table, s.Ref) >= 0}
	if s.Ref == "" {
		return described, nil
	}
	m, err := l.loadMaterial(table, s.Ref)
	if err != nil {
		return described, err
	}
	described.KeyBinding, described.SaltBinding = m.stored.Key.Binding, m.stored.Salt.Binding
	if m.problem != nil {
		described.Problem = m.problem.Error()
	}
	return described, nil
}
