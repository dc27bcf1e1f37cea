package keys

import (
	"bytes"
	"cmp"
	"maps"
	"slices"

	"github.com/keyturn/keyturn/escrow"
)

// A ConflictKind says what a merge had to give up.
type ConflictKind string

const (
	// OtherOwner is a workbook that is one tenant's in the backup and another's in the store.
	OtherOwner ConflictKind = "other_owner"
	// LeftOut is keys of the backup that gave way to the store's, or to another tenant's revocation.
	LeftOut ConflictKind = "left_out"
	// Displaced is keys of the store that gave way to what the backup has under their ids.
	Displaced ConflictKind = "displaced"
	// Shut is keys that admit nobody, because a log cannot tell what their policy became.
	Shut ConflictKind = "shut"
)

// A Conflict is one thing that a merge must tell the operator.
type Conflict struct {
	Kind   ConflictKind `json:"kind"`
	Prefix string       `json:"prefix"`
	// Tenant owns the keys, or the workbook in the backup. StoreTenant owns the workbook in the store.
	Tenant      string `json:"tenant"`
	StoreTenant string `json:"store_tenant,omitempty"`
	Keys        int    `json:"keys,omitempty"`
}

// Conflicts returns those of the names merged so far, with the keys of an edition added up.
func (m *Merge) Conflicts() []Conflict {
	keys := map[Conflict]int{}
	for _, conflicts := range m.conflicts {
		for _, c := range conflicts {
			count := c.Keys
			c.Keys = 0
			keys[c] += count
		}
	}
	all := slices.SortedFunc(maps.Keys(keys), func(a, b Conflict) int {
		return cmp.Or(cmp.Compare(a.Prefix, b.Prefix), cmp.Compare(a.Kind, b.Kind), cmp.Compare(a.Tenant, b.Tenant))
	})
	for i := range all {
		all[i].Keys = keys[all[i]]
	}
	return all
}

// noteConflict keeps conflicts by name, since a name is merged again if its commit was stale.
func (m *Merge) noteConflict(name string, c Conflict) {
	if m.conflicts == nil {
		m.conflicts = map[string][]Conflict{}
	}
	m.conflicts[name] = append(m.conflicts[name], c)
}

func (m *Merge) noteKey(kind ConflictKind, id string, k *entry) {
	m.noteConflict(Name(id), Conflict{Kind: kind, Prefix: escrow.Prefix(id), Tenant: k.tenant, Keys: 1})
}

// drops reports whether k, in place of other, ends a live key that its own tenant has not revoked.
func (k *entry) drops(other *entry) bool {
	switch {
	case !other.live():
		return false
	case areRivals(k.tenant, other.tenant):
		return true
	case !k.live():
		return false
	case other.isDerived():
		return !bytes.HasPrefix(k.meta, other.meta) // a lane appends the versions that it can derive
	}
	return k.created != other.created && !k.isSame(&other.material)
}

// areRivals reports two tenants that are both known, and differ.
func areRivals(tenant, other string) bool { return tenant != other && tenant != "" && other != "" }
