package share

import (
	"fmt"
	"slices"
	"time"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/fault"
	"github.com/keyturn/keyturn/internal/records/accounts"
	"github.com/keyturn/keyturn/internal/records/hosted"
	"github.com/keyturn/keyturn/internal/records/keys"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release"
	"github.com/keyturn/keyturn/release/api"
)

// ticketTTL outlasts a day's reading. It is no limit on access, which is decided at every request.
const ticketTTL = 12 * time.Hour

// A visit is what one caller may have of a workbook's share, as decided without releasing anything.
type visit struct {
	workbook string
	table    *escrow.Snapshot
	share    *hosted.Share // nil if nothing is hosted
	granted  []string      // key ids
}

// visit fails unless the caller may have some file of the workbook that the call names, or holds a link
// to one that is not hosted. Unless all is set, it stops soon after the first such file.
func (l *lane) visit(call *release.Call, all bool) (v visit, err error) {
	if v.workbook = call.Query("workbook"); call.Route.Ticket || (v.workbook == "" && call.Caller.Limit != nil) {
		v.workbook, _ = keys.WorkbookOf(call.Caller.Limit.Prefix)
	}
	if err := escrow.CheckID(v.workbook); err != nil {
		return v, fmt.Errorf("workbook: %w", err)
	}
	if v.table, err = l.runtime.Read(call.Context(), call.Act()); err != nil {
		return v, err
	}
	if v.share, err = hosted.LoadShare(v.table, v.workbook); err != nil {
		return v, err
	}
	scope := keys.Scope{Prefix: v.workbook}
	if v.share != nil {
		scope = keys.Scope{Prefix: v.share.Edition, Exact: true}
	} else if call.Caller.Sender == nil {
		reason := posture.UnknownKey
		if hosted.WasShared(v.table, v.workbook) {
			reason = posture.Revoked
		}
		return v, l.refuse(call, escrow.KeyID(v.workbook, ""), reason)
	}
	refused, reason := escrow.KeyID(scope.Prefix, ""), posture.Revoked
	for after, looked := "", 0; looked < api.MaxSharedFiles && (all || len(v.granted) == 0); {
		ids, err := nextIDs(v.table, scope, after)
		if err != nil {
			return v, err
		} else if len(ids) == 0 {
			break
		}
		reasons, err := l.runtime.Explain(call.Context(), request(call, ids...))
		if err != nil {
			return v, err
		}
		for i, reason := range reasons {
			// Wrapped custody is never hosted, and its reader shows an identity later.
			if reason == posture.Granted ||
				(v.share == nil && (reason == posture.NotRecipient || reason == posture.WrappedOnly)) {
				v.granted = append(v.granted, ids[i])
			}
		}
		after, looked, refused, reason = ids[len(ids)-1], looked+len(ids), ids[0], reasons[0]
	}
	if len(v.granted) == 0 {
		return v, l.refuse(call, refused, reason)
	}
	return v, nil
}

// nextIDs returns the scope's next live keys, few enough that deciding on them is quick.
func nextIDs(table *escrow.Snapshot, scope keys.Scope, after string) (ids []string, _ error) {
	const most = 100
	for key, err := range scope.Keys(table, after) {
		if ids = append(ids, key.ID); err != nil || len(ids) == most {
			return ids, err
		}
	}
	return ids, nil
}

// visitHosted is like [lane.visit], for a route that needs the content.
func (l *lane) visitHosted(call *release.Call, all bool) (visit, error) {
	v, err := l.visit(call, all)
	switch {
	case err != nil:
		return v, err
	case v.share == nil:
		return v, fault.Conflict("the server does not hold this workbook's files: the link unlocks its bundle or page")
	case l.store == nil:
		return v, errNoStore
	}
	return v, nil
}

func (v *visit) describe(caller *actors.Caller) (api.ShareView, error) {
	view := api.ShareView{Workbook: v.workbook, Reader: caller.UserID, Hosted: v.share != nil}
	if v.share == nil {
		view.SharedBy = accounts.ShownName(*caller.Sender)
		return view, nil
	}
	view.Edition, view.SharedBy, view.SharedAt = v.share.Edition, v.share.By, v.share.At
	key, err := keys.Load(v.table, v.granted[0])
	if err != nil {
		return view, err
	}
	policy := key.Policy.Policy()
	if view.ExpiresAt = policy.ExpiresAt; policy.MaxOpens != nil {
		reader := keys.ReadReader(v.table, view.Edition, posture.User{UserID: caller.UserID, TenantID: caller.TenantID})
		view.OpensLeft = new(max(*policy.MaxOpens-reader.Opens, 0))
	}
	return view, nil
}

func (l *lane) view(call *release.Call) error {
	v, err := l.visit(call, false)
	if err != nil {
		return err
	}
	view, err := v.describe(&call.Caller)
	if err != nil {
		return err
	}
	return call.Reply(view)
}

func (l *lane) open(call *release.Call) error {
	v, err := l.visitHosted(call, true)
	if err != nil {
		return err
	}
	// What can fail comes first, so that a failure uses up no open.
	x, err := l.store.index(call.Context(), v.share.Object, v.share.Size)
	if err != nil {
		return err
	}
	ticket, expires, err := l.server.Ticket(call, v.share.Edition, ticketTTL)
	if err != nil {
		return err
	}
	opened := api.OpenedShare{Root: "s/" + ticket + "/", RootExpiresAt: expires, Files: []api.SharedFile{}}
	for _, i := range v.entries(x) {
		opened.Files = append(opened.Files, api.SharedFile{Path: x.Entries[i].Path, Size: x.Entries[i].Size})
	}
	if err := l.countOpen(call, v.granted[0], keys.ListOfFiles); err != nil {
		return err
	}
	if v.table, err = l.runtime.Read(call.Context(), call.Act()); err != nil {
		return err
	}
	if opened.ShareView, err = v.describe(&call.Caller); err != nil {
		return err
	}
	return call.Reply(opened)
}

// entries returns the places in x of the files that are granted, in the bundle's order.
func (v *visit) entries(x *index) (places []int) {
	for _, id := range v.granted {
		if path, _ := escrow.Path(id); x.has(path) {
			places = append(places, x.files[path])
		}
	}
	slices.Sort(places)
	return places
}
