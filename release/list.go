package release

import (
	"time"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/fault"
	"github.com/keyturn/keyturn/internal/records/keys"
	"github.com/keyturn/keyturn/release/api"
)

// readPrefix returns the table, if the caller manages prefix or nobody owns it.
func (s *Server) readPrefix(call *Call, prefix string) (*escrow.Snapshot, keys.Workbook, error) {
	table, err := s.runtime.Read(call.Context(), call.Act())
	if err != nil || prefix == "" {
		return table, keys.Workbook{}, err
	}
	workbook, err := keys.Owner(table, call.Caller.Identity, prefix)
	return table, workbook, err
}

func (s *Server) listKeys(call *Call) error {
	page, err := NewPage[api.KeyInfo](call)
	if err != nil {
		return err
	}
	prefix, only := call.Query("prefix"), call.Query("key_id")
	if only != "" {
		if prefix != "" {
			return fault.BadRequest("give either prefix or key_id")
		}
		prefix = escrow.Prefix(only)
	}
	table, _, err := s.readPrefix(call, prefix)
	if err != nil {
		return err
	}
	listed := keys.Under(table, prefix, call.Query("after"))
	if only != "" {
		listed = func(yield func(string, *escrow.Record) bool) {
			if stored := table.Get(keys.Name(only)); stored.Live() {
				yield(only, stored)
			}
		}
	}
	for id, stored := range listed {
		record, err := keys.Decode(stored.Value())
		if err != nil {
			return err
		}
		if !call.Caller.Manages(record.Tenant) {
			continue
		}
		info, err := describeKey(table, id, stored)
		if err != nil {
			return err
		}
		if !page.Add(id, *info) {
			break
		}
	}
	return call.Reply(api.KeyPage{Keys: page.Items, Next: page.Next})
}

func describeKey(table escrow.Reader, id string, stored *escrow.Record) (*api.KeyInfo, error) {
	record, err := keys.Decode(stored.Value())
	if err != nil {
		return nil, err
	}
	policy, err := record.Policy.Parse()
	if err != nil {
		return nil, err
	}
	info := &api.KeyInfo{
		KeyID: id, TenantID: record.Tenant, Lane: record.Lane, Policy: *policy,
		CreatedAt: time.Unix(0, record.Created).UTC(), UpdatedAt: stored.Modified(),
	}
	if policy.MaxReleases != nil {
		info.Releases = keys.Counter{Of: stored.Name(), Since: record.Created}.Read(table)
	}
	for recipient := range record.Recipients.All() {
		info.Recipients = append(info.Recipients, recipient.DID)
	}
	if info.Lane == "" {
		info.Path, _ = escrow.Path(id)
		if info.Lane = "raw"; len(info.Recipients) > 0 {
			info.Lane = "wrapped"
		}
	}
	return info, nil
}
