package agekeys

import (
	"bytes"
	"context"
	"errors"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/fault"
	"github.com/keyturn/keyturn/internal/records/ageid"
	"github.com/keyturn/keyturn/internal/records/keys"
	"github.com/keyturn/keyturn/posture"
)

const maxSurveys = 20

// updateApart commits edit unless it would put a first identity into a workbook that has other keys. That identity
// would join the first edition, take that one's policy in place of the last one's, and be lost with it to
// revoke --bundle.
func (l *lane) updateApart(
	ctx context.Context, act actors.Act, workbook string, edit func(*actors.Change) error,
) error {
	var found survey
	for range maxSurveys {
		err := l.runtime.Update(ctx, act, func(change *actors.Change) error {
			if err := found.check(change, act.Caller.Identity, workbook); err != nil {
				return err
			}
			return edit(change)
		})
		if !errors.Is(err, keys.ErrSurveyAgain) {
			return err
		}
		table, err := l.runtime.Read(ctx, act)
		if err != nil {
			return err
		}
		if found, err = newSurvey(table, workbook); err != nil {
			return err
		}
	}
	return fault.Unavailable("others keep changing the same workbook")
}

// A survey is what a workbook held in a snapshot, since a transaction cannot scan. The zero value is that
// of a new workbook, which therefore needs no snapshot.
type survey struct {
	// record is the value of the workbook's record, which changes with every put and revocation.
	record []byte
	// identity is the key id of one live identity, if there is any.
	identity     string
	hasOtherKeys bool
}

func recordOf(table escrow.Reader, workbook string) []byte {
	return table.Get(keys.Scope{Prefix: workbook}.RecordName()).Value()
}

func newSurvey(table *escrow.Snapshot, workbook string) (survey, error) {
	s := survey{record: recordOf(table, workbook)}
	for stored := range table.Scan(keys.Name(ageid.IDsOf(workbook)), "") {
		if id, _ := keys.ID(stored.Name()); isIdentity(table, id) {
			s.identity = id
			return s, nil
		}
	}
	for edition, err := range (keys.Scope{Prefix: workbook}).Editions(table, "") {
		if s.hasOtherKeys = edition.Keys > 0; s.hasOtherKeys || err != nil {
			return s, err
		}
	}
	return s, nil
}

// check decides as of tx, or returns [keys.ErrSurveyAgain] if s is too old for that.
func (s survey) check(tx escrow.Reader, caller posture.Identity, workbook string) error {
	switch _, err := keys.Owner(tx, caller, workbook); {
	case err != nil:
		return err
	case s.identity != "" && isIdentity(tx, s.identity):
		return nil
	case !bytes.Equal(recordOf(tx, workbook), s.record):
		return keys.ErrSurveyAgain
	case s.hasOtherKeys:
		return fault.Conflict("%.200q holds other keys, and revoking those could take an identity with them: "+
			"give age identities a workbook of their own", workbook)
	}
	return nil
}

func isIdentity(table escrow.Reader, id string) bool {
	record, err := keys.Load(table, id)
	return err == nil && record.Lane == laneName
}
