package share

import (
	"fmt"
	"reflect"
	"slices"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/fault"
	"github.com/keyturn/keyturn/internal/records/accounts"
	"github.com/keyturn/keyturn/internal/records/hosted"
	"github.com/keyturn/keyturn/internal/records/keys"
	"github.com/keyturn/keyturn/internal/records/listing"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release"
	"github.com/keyturn/keyturn/release/api"
)

// readAsSender returns the table and the workbook's tenant, if the caller manages the workbook.
func (l *lane) readAsSender(call *release.Call, workbook string) (table *escrow.Snapshot, owner string, err error) {
	if err := escrow.CheckID(workbook); err != nil {
		return nil, "", fmt.Errorf("workbook: %w", err)
	}
	if name, edition := keys.WorkbookOf(workbook); edition > 1 {
		return nil, "", fault.BadRequest("%.200q is an edition, and a link is to a whole workbook: name %.200q",
			workbook, name)
	}
	if table, err = l.runtime.Read(call.Context(), call.Act()); err != nil {
		return nil, "", err
	}
	book, refusal := keys.Owner(table, call.Caller.Identity, workbook)
	if refusal == nil {
		return table, book.Tenant, nil
	}
	// The runtime audits a refusal only if a change returns it.
	return nil, "", l.runtime.Update(call.Context(), call.Act(), func(*actors.Change) error { return refusal })
}

func (l *lane) makeLinks(call *release.Call) error {
	var request api.LinksRequest
	if err := call.Bind(&request); err != nil {
		return err
	}
	if len(request.Readers) == 0 {
		return fault.BadRequest("readers is empty")
	} else if err := accounts.CheckReaders(request.Readers); err != nil {
		return fault.BadRequest("%v", err)
	}
	table, owner, err := l.readAsSender(call, request.Workbook)
	if err != nil {
		return err
	}
	sender := call.Caller.Identity
	sender.TenantID = owner
	if err := checkOpens(table, sender, request.Workbook); err != nil {
		return err
	}
	// A reader who is named again gets another secret for the same link, so that there are few links to end.
	links := make([]api.NewLink, len(request.Readers))
	earlier := make([]*keys.Link, len(links))
	for i, reader := range request.Readers {
		for link, err := range keys.LinksOf(table, request.Workbook, reader) {
			if links[i].Again = true; err == nil && reflect.DeepEqual(link.Sender, sender) {
				earlier[i] = link
			}
		}
	}
	err = l.runtime.Update(call.Context(), call.Act(), func(change *actors.Change) (err error) {
		for i, reader := range request.Readers {
			link := earlier[i]
			if link == nil || !link.Stands(change) {
				if link, err = keys.NewLink(change.Tx, call.Caller.Identity, request.Workbook, reader); err != nil {
					return err
				}
			}
			links[i].Reader, links[i].Token = reader, link.NewSecret(change.Tx)
			change.Note(actors.Event{KeyID: request.Workbook, Owner: owner, Detail: reader})
		}
		return nil
	})
	if err != nil {
		return err
	}
	return call.Reply(api.NewLinks{Links: links})
}

// checkOpens refuses a link that would open nothing, because its sender may not pass on any edition. It only gives the
// sender an early error: the posture actor makes the same check at each release.
func checkOpens(table *escrow.Snapshot, sender posture.Identity, workbook string) (refusal error) {
	for edition, err := range (keys.Scope{Prefix: workbook}).Editions(table, "") {
		switch {
		case err != nil:
			return err
		case edition.Keys == 0:
		case edition.Policy == nil:
			return nil
		default:
			use := posture.Use{Owner: edition.Tenant, Sender: &sender}
			if edition.Policy.Policy().Check(sender, use) != posture.NotGranted {
				return nil
			}
			refusal = fault.Forbidden(posture.NotGranted, "the policy of %.200q does not grant you its keys, "+
				"so only an admin can make a link to it", workbook)
		}
	}
	return refusal
}

func (l *lane) listLinks(call *release.Call) error {
	page, err := listing.NewPage[api.Link](call.Query("limit"))
	if err != nil {
		return err
	}
	workbook := call.Query("workbook")
	table, _, err := l.readAsSender(call, workbook)
	if err != nil {
		return err
	}
	for link, err := range keys.Links(table, workbook, call.Query("after")) {
		if err != nil {
			return err
		}
		listed := api.Link{Reader: link.Reader, SharedBy: accounts.ShownName(link.Sender), CreatedAt: link.Time()}
		if !page.Add(link.Name(), listed) {
			break
		}
	}
	answer := api.LinkPage{Links: page.Items, Next: page.Next}
	share, err := hosted.LoadShare(table, workbook)
	if err != nil {
		return err
	} else if share != nil {
		answer.Edition = share.Edition
	}
	return call.Reply(answer)
}

func (l *lane) endLinks(call *release.Call) error {
	workbook, reader := call.Query("workbook"), call.Query("reader")
	if err := accounts.CheckShownName(reader); err != nil {
		return fault.BadRequest("reader %v", err)
	}
	table, owner, err := l.readAsSender(call, workbook)
	if err != nil {
		return err
	}
	act := call.Act()
	act.KeyID, act.Detail = workbook, reader
	var answer api.Deleted
	// Links that have ended are read too, so that a repeat waits until the first attempt is in the journal.
	batches := slices.Collect(slices.Chunk(keys.LinkNames(table, workbook, reader), api.MaxLinksMade))
	if len(batches) == 0 {
		batches = [][]string{nil} // for the audit line
	}
	for _, batch := range batches {
		var ended int
		err := l.runtime.Update(call.Context(), act, func(change *actors.Change) error {
			ended = 0
			for _, name := range batch {
				if _, stands := keys.LinkOwner(change, name); stands {
					ended++
				}
				if change.Get(name).Live() {
					change.Revoke(name)
					change.Note(actors.Event{Owner: owner, Revoked: name})
				}
			}
			return nil
		})
		if err != nil {
			return err
		}
		answer.Deleted += ended
	}
	return call.Reply(answer)
}
