// Package keys is the records that hold content keys, and the transactions on them.
//
// A workbook's record says who owns it. Each edition has a record with its state and
// its policy, and a key's record refers to its edition. So revoking or suspending a
// workbook, or changing its policy, writes no key: a key is always read through its
// edition, and a [Sweep] brings the keys' own records up to date afterwards.
//
// Times order everything within a workbook. They come from the workbook's own clock,
// which only goes forward, and every change under a workbook also writes that record.
package keys

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/text/redact"
)

// Kind is the kind of a key's record.
const Kind = "key"

const namePrefix = Kind + "/"

// ErrRevoked is [escrow.ErrNoSuchKey] for an id that has had a key.
var ErrRevoked = fmt.Errorf("%w", escrow.ErrNoSuchKey)

// Name returns the name of the record for a key id.
func Name(id string) string { return namePrefix + id }

// ID is the inverse of [Name].
func ID(name string) (string, bool) { return strings.CutPrefix(name, namePrefix) }

// A Record is one live key, as its edition makes it. Its slices may alias the table:
// replace them, never change them.
type Record struct {
	redact.Always

	// Created is when this key material was put, in Unix nanoseconds. A change
	// of policy or recipients keeps it, so it tells one key under an id from the next.
	Created, Updated int64
	Tenant           string
	// Lane is empty for /rcp/key. A key leaves only through its own lane.
	Lane string
	// Key is empty in wrapped custody, and for a key that its lane derives.
	Key        []byte
	Recipients Recipients
	// Meta is the lane's own.
	Meta      []byte
	Policy    *Policy
	Suspended bool
	// Counter counts its releases.
	Counter Counter

	asked []byte
}

// WasPutWith reports whether the last write of the key gave that policy, whatever it has now.
func (r *Record) WasPutWith(policy *Policy) bool { return string(r.asked) == string(policy.tag()) }

// Load returns the live key with that id, or [escrow.ErrNoSuchKey]. With [ErrRevoked]
// the record still names the owner.
func Load(table escrow.Reader, id string) (Record, error) {
	stored := table.Get(Name(id))
	if stored == nil {
		return Record{}, escrow.ErrNoSuchKey
	}
	var p place
	if err := p.open(table, escrow.Prefix(id)); err != nil {
		return Record{}, err
	}
	return p.record(stored)
}

// IsLive reports whether id has a key.
func IsLive(table escrow.Reader, id string) bool {
	_, err := Load(table, id)
	return err == nil
}

// IsRevoked reports whether id has had a key, and has none now.
func IsRevoked(table escrow.Reader, id string) bool {
	_, err := Load(table, id)
	return errors.Is(err, ErrRevoked)
}

func (p *place) record(stored *escrow.Record) (Record, error) {
	if stored.Revoked() {
		return Record{Tenant: p.book.Tenant}, ErrRevoked
	}
	k, err := p.resolve(stored)
	switch {
	case err != nil:
		return Record{}, err
	case k.wasRevoked():
		return Record{Tenant: k.tenant}, ErrRevoked
	case !k.live():
		return Record{}, escrow.ErrNoSuchKey
	}
	policy, err := p.policyOf(&k)
	return Record{
		Created: k.created, Updated: k.updated, Tenant: k.tenant, Lane: k.lane,
		Key: k.key, Recipients: k.recipients, Meta: k.meta, Policy: policy, Suspended: p.edition.suspended,
		Counter: Counter{Of: stored.Name(), Since: k.created, Edition: p.prefix, Serial: k.serial},
		asked:   k.asked,
	}, err
}

// resolve reads a key's record, which may be nil, as a sweep would leave it.
func (p *place) resolve(stored *escrow.Record) (entry, error) {
	k, err := decodeEntry(stored)
	if err != nil {
		return k, err
	}
	e := &p.edition
	if switched := &e.switched; k.stagedFor != 0 && k.stagedFor == switched.id {
		if switched.forAll || !k.hasHistory() {
			if k.ownPolicy = (ownPolicy{}); !switched.isEditions {
				k.ownPolicy = ownPolicy{ref: switched.policy, ownSince: switched.at}
			}
		}
		if k.material = k.staged; k.created == k.stagedFor {
			k.created = switched.at
		}
		k.updated = max(k.updated, switched.at)
	}
	if k.stagedFor != e.replacing.id {
		k.stagedFor, k.staged = 0, material{}
	}
	err = p.resolvePolicy(&k)
	if k.live() && k.created <= e.revokedAt {
		k.revoke(e.revokedAt)
	}
	return k, err
}

// resolvePolicy gives a key with a policy of its own the changes that its workbook has had since.
func (p *place) resolvePolicy(k *entry) error {
	if k.tenant != p.book.Tenant && k.ownSince != 0 {
		return nil // a restore has merged two tenants' workbooks, and neither may edit the other's keys
	}
	if k.ownSince != 0 && k.ownSince <= p.edition.replacedAt {
		k.ownPolicy = ownPolicy{}
	}
	if k.ownSince == 0 {
		k.updated = max(k.updated, p.edition.editedAt)
		return nil
	}
	for _, a := range p.book.acts {
		wasDead := !k.live() || (k.created <= p.edition.revokedAt && p.edition.revokedAt < a.at) ||
			(k.revokedAt != 0 && k.revokedAt < a.at && a.at < k.created)
		if a.kind != editing || a.at <= k.ownSince || wasDead || !a.scope.covers(p.prefix) {
			continue
		}
		edited, err := p.edited(k.ref, a.policy)
		if err != nil {
			return err
		}
		k.ownPolicy, k.updated = ownPolicy{ref: edited.encoded, ownSince: a.at}, max(k.updated, a.at)
	}
	return nil
}

func (p *place) policyOf(k *entry) (*Policy, error) {
	if k.ownSince == 0 {
		return loadPolicy(p.table, p.edition.policy)
	}
	return loadPolicy(p.table, k.ref)
}

func at(nanoseconds int64) time.Time { return time.Unix(0, nanoseconds).UTC() }
