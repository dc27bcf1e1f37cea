package share

// This file holds what the lane asks of the posture actor. Only a release is audited and counted as an open, so a
// refusal and an open are each asked for as a release that finds no secret.

import (
	"net/http"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/records/keys"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release"
)

// request asks in this lane for a hosted workbook's keys, which are ordinary keys of /rcp/key.
func request(call *release.Call, ids ...string) actors.Request {
	return actors.Request{Caller: call.Caller, Lane: laneName, IDs: ids, Find: findKey}
}

func findKey(table escrow.Reader, id string) (actors.Subject, posture.Reason) {
	return actors.FindKey(table, "", id, "")
}

// refuse audits a refusal of id, and returns the error that every refusal has. The posture actor
// may have a reason that comes before the given one, such as a revoked link.
func (l *lane) refuse(call *release.Call, id string, reason posture.Reason) error {
	refusal := request(call, id)
	refusal.Find = func(table escrow.Reader, id string) (actors.Subject, posture.Reason) {
		book, _ := keys.Owner(table, actors.Self().Identity, escrow.Prefix(id))
		return actors.Subject{Owner: book.Tenant}, reason
	}
	if _, err := l.runtime.Release(call.Context(), refusal); err != nil {
		return err
	}
	return escrow.ErrNoSuchKey
}

// countOpen counts and audits an open of the edition of id, for an answer that shows the files' names.
func (l *lane) countOpen(call *release.Call, id, detail string) error {
	if call.Echo.Request().Method == http.MethodHead {
		return nil
	}
	open := request(call, id)
	open.Detail, open.Find = detail, findWithoutSecret
	answers, err := l.runtime.Release(call.Context(), open)
	if err != nil {
		return err
	}
	return answers[0].Err()
}

// findWithoutSecret leaves out max_releases too, since no key is released.
func findWithoutSecret(table escrow.Reader, id string) (actors.Subject, posture.Reason) {
	subject, reason := findKey(table, id)
	subject.Secret = nil
	if subject.Policy != nil && subject.Policy.MaxReleases != nil {
		uncounted := *subject.Policy
		uncounted.MaxReleases = nil
		subject.Policy = &uncounted
	}
	return subject, reason
}
