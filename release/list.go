package release

import (
	"errors"
	"iter"
	"time"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/fault"
	"github.com/keyturn/keyturn/internal/records/keys"
	"github.com/keyturn/keyturn/internal/records/listing"
	"github.com/keyturn/keyturn/posture"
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
	page, err := listing.NewPage[api.KeyInfo](call.Query("limit"))
	if err != nil {
		return err
	}
	shared, err := call.flag("shared_policies")
	if err != nil {
		return err
	}
	table, listed, err := s.selectKeys(call)
	if err != nil {
		return err
	}
	policies := map[string]*posture.Policy{}
	for key, err := range listed {
		if err != nil {
			return err
		}
		if !call.Caller.Manages(key.Tenant) {
			continue
		}
		info := describeKey(table, &key)
		if shared {
			info.PolicyID, info.Policy = key.Policy.ID(), posture.Policy{}
		}
		if !page.Add(key.ID, *info) {
			break
		}
		if shared {
			policies[info.PolicyID] = key.Policy.Policy()
		}
	}
	return call.Reply(api.KeyPage{Keys: page.Items, Next: page.Next, Policies: policies})
}

// selectKeys yields the one key, the prefix's keys, or all keys, as the query says.
func (s *Server) selectKeys(call *Call) (*escrow.Snapshot, iter.Seq2[keys.Key, error], error) {
	prefix, only := call.Query("prefix"), call.Query("key_id")
	exact, err := call.flag("exact")
	switch {
	case err != nil:
		return nil, nil, err
	case only != "" && prefix != "":
		return nil, nil, fault.BadRequest("give either prefix or key_id")
	case only == "":
		table, _, err := s.readPrefix(call, prefix)
		return table, keys.Scope{Prefix: prefix, Exact: exact && prefix != ""}.Keys(table, call.Query("after")), err
	}
	table, _, err := s.readPrefix(call, "")
	if err == nil {
		_, err = keys.KeyOwner(table, call.Caller.Identity, only)
	}
	return table, func(yield func(keys.Key, error) bool) {
		if record, err := keys.Load(table, only); !errors.Is(err, escrow.ErrNoSuchKey) {
			yield(keys.Key{ID: only, Record: record}, err)
		}
	}, err
}

func describeKey(table escrow.Reader, key *keys.Key) *api.KeyInfo {
	info := &api.KeyInfo{
		KeyID: key.ID, TenantID: key.Tenant, Lane: key.Lane, Policy: *key.Policy.Policy(), Suspended: key.Suspended,
		CreatedAt: time.Unix(0, key.Created).UTC(), UpdatedAt: time.Unix(0, key.Updated).UTC(),
	}
	if info.Policy.MaxReleases != nil {
		info.Releases = key.Counter.Read(table)
	}
	for recipient := range key.Recipients.All() {
		info.Recipients = append(info.Recipients, recipient.DID)
	}
	if info.Lane == "" {
		info.Path, _ = escrow.Path(key.ID)
		if info.Lane = "raw"; len(info.Recipients) > 0 {
			info.Lane = "wrapped"
		}
	}
	return info
}
