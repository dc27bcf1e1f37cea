package keys

import (
	"cmp"
	"encoding/hex"
	"errors"
	"iter"
	"maps"
	"slices"
	"time"

	"github.com/keyturn/keyturn/escrow"
)

// A Replay is what audit logs add to a backup: the acts that took access away, the changes of
// policy, and the names that were taken.
type Replay struct {
	revoked      map[string]int64                  // by record name
	fingerprints map[string][]byte                 // by key id
	grants       map[string]map[string]grantChange // by key id, then DID: the latest
	acts         map[string][]act                  // by workbook
	claims       map[string]claimed                // by workbook
	// editions are the prefixes that must get a record, since a sweep keeps an act only in those that have one.
	editions map[string]bool

	keyPolicies   map[string][]policyChange // by key id
	scopePolicies map[string][]policyChange // by workbook
	keyPolicyAt   map[string]int64          // the latest of keyPolicies, by prefix
	writes        map[string][]int64        // by key id
}

// claimed is what the logs say of a workbook; see [Workbook] for the fields.
type claimed struct {
	owner    string
	editions int64
	nested   bool
}

type grantChange struct {
	at      int64
	removed bool
}

// NewReplay returns one that adds nothing yet.
func NewReplay() *Replay {
	return &Replay{
		revoked: map[string]int64{}, fingerprints: map[string][]byte{},
		grants: map[string]map[string]grantChange{}, acts: map[string][]act{}, claims: map[string]claimed{},
		keyPolicies: map[string][]policyChange{}, scopePolicies: map[string][]policyChange{},
		keyPolicyAt: map[string]int64{}, writes: map[string][]int64{}, editions: map[string]bool{},
	}
}

// Revoke notes that the named record became a tombstone.
func (r *Replay) Revoke(name string, when time.Time) {
	r.revoked[name] = max(r.revoked[name], when.UnixNano())
}

// Fingerprint notes what [NewFingerprint] returned for a key id.
func (r *Replay) Fingerprint(id, text string) {
	if decoded, err := hex.DecodeString(text); err == nil && len(decoded)%fingerprintSize == 0 && text != "" {
		r.fingerprints[id] = union(r.fingerprints[id], decoded, fingerprintSize)
	}
}

// Grant notes that a recipient was added to a key, or removed from it.
func (r *Replay) Grant(id, did string, when time.Time, removed bool) {
	if r.grants[id] == nil {
		r.grants[id] = map[string]grantChange{}
	}
	if when.UnixNano() >= r.grants[id][did].at {
		r.grants[id][did] = grantChange{at: when.UnixNano(), removed: removed}
	}
}

// Claim notes that a tenant has used a prefix. Its keys may be lost, but copies sealed with them may have
// been shipped, so neither the name nor the edition's number may be given out again.
func (r *Replay) Claim(prefix, owner string) {
	if owner == "" {
		return
	}
	workbook, number := WorkbookOf(prefix)
	c := r.claims[workbook]
	c.owner, c.editions = cmp.Or(c.owner, owner), max(c.editions, int64(number))
	if isNested(prefix) { // No number stands for it, so only a record lets an act on its parent find it.
		c.nested, r.editions[prefix] = true, true
	}
	r.claims[workbook] = c
}

// Act notes an audit action on a whole scope. Any but these three is ignored.
func (r *Replay) Act(action string, scope Scope, owner string, when time.Time) {
	kind := map[string]int64{"revoke": revoking, "suspend": suspending, "resume": resuming}[action]
	if kind == 0 || owner == "" {
		return
	}
	r.Claim(scope.Prefix, owner)
	a := act{kind: kind, at: when.UnixNano(), scope: scope}
	workbook, _ := WorkbookOf(scope.Prefix)
	if scope.Prefix != workbook {
		r.editions[scope.Prefix] = true
	}
	acts := slices.DeleteFunc(r.acts[workbook], a.outdates)
	if !slices.ContainsFunc(acts, func(later act) bool { return later.outdates(a) }) {
		acts = append(acts, a)
	}
	r.acts[workbook] = acts
}

// Names lists the records that the replay may change.
func (r *Replay) Names() []string {
	names := slices.Collect(maps.Keys(r.revoked))
	for id := range r.fingerprints {
		names = append(names, Name(id))
	}
	for id := range r.grants {
		names = append(names, Name(id))
	}
	for workbook := range r.claims {
		names = append(names, workbookPrefix+workbook)
	}
	for prefix := range r.editions {
		names = append(names, editionPrefix+prefix)
	}
	return names
}

// applyTo revokes k, or removes recipients from it, as the logs say. Saved is the backup's record of it.
func (r *Replay) applyTo(k *entry, id string, saved *escrow.Record) (ungranted int) {
	if when, ok := r.revoked[Name(id)]; ok && k.live() && (when >= k.created || k.isDerived()) {
		k.revoke(when)
	} else if ok && !k.hasHistory() {
		k.revokedAt, k.updated = when, when
	}
	if !k.live() || r.grants[id] == nil {
		return 0
	}
	// What the backup's copy has seen is settled. A newer copy in the store proves
	// nothing: it may stem from an earlier restore that had no log.
	settled := k.created
	if saved != nil {
		settled = max(settled, saved.Modified().UnixNano())
	}
	return k.removeCopies(func(recipient Recipient) bool {
		change := r.grants[id][recipient.DID]
		if !change.removed || change.at <= settled {
			return false
		}
		k.updated = max(k.updated, change.at)
		return true
	})
}

// hasGranted reports whether the logs' last line for a recipient of a key is a grant.
func (r *Replay) hasGranted(id, did string) bool {
	change, ok := r.grants[id][did]
	return ok && !change.removed
}

// ReplayCounts are what a replay holds and its backup does not.
type ReplayCounts struct {
	Revocations int `json:"revocations"`
	Ungrants    int `json:"ungrants"`
	Suspensions int `json:"suspensions"`
	Resumptions int `json:"resumptions"`
	// Policies counts the keys whose policy has changed.
	Policies int `json:"policies"`
	Editions int `json:"editions"`
}

// Count compares the replay with a backup whose records have those names.
func (r *Replay) Count(backup escrow.Reader, names iter.Seq[string]) (n ReplayCounts) {
	for workbook, c := range r.claims {
		var p place
		if p.open(backup, workbook) == nil {
			n.Editions += int(max(0, c.editions-p.book.Editions))
		}
		for _, a := range r.acts[workbook] {
			switch isNew := p.open(backup, a.scope.Prefix) == nil && a.at > p.edition.toggledAt; {
			case isNew && a.kind == suspending:
				n.Suspensions++
			case isNew && a.kind == resuming:
				n.Resumptions++
			}
		}
	}
	for name, when := range r.revoked {
		if id, isKey := ID(name); !isKey && Supersedes(escrow.NewTombstone(name, at(when)), backup.Get(name)) {
			n.Revocations++
		} else if _, err := Load(backup, id); isKey && err != nil && !errors.Is(err, ErrRevoked) {
			n.Revocations++
		}
	}
	p := place{table: backup}
	for name := range names {
		id, isKey := ID(name)
		if !isKey {
			continue
		}
		k, err := p.resolveAt(id, backup.Get(name))
		if err != nil || !k.live() {
			continue
		}
		if len(r.policyChanges(id, k.tenant, k.updated)) > 0 {
			n.Policies++
		}
		covers := func(a act) bool { return a.kind == revoking && a.at >= k.created && a.scope.Covers(id) }
		if slices.ContainsFunc(r.acts[p.name], covers) {
			n.Revocations++
		} else if removed := r.applyTo(&k, id, backup.Get(name)); removed > 0 {
			n.Ungrants += removed
		} else if !k.live() {
			n.Revocations++
		}
	}
	return n
}
