package keys

import (
	"cmp"
	"encoding/json"
	"slices"
	"time"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/posture"
)

// shutting is the edit for a key whose policy is unknown. It keeps the rest for the operator to see.
var shutting = policyRef(`{"set":{"max_releases":0}}`)

// A policyChange is an audit line of a change of policy. Its kind is 0 if the line was cut.
type policyChange struct {
	act
	owner string
	// limits says that it may bring a limit of releases, and unlimits that it ends an earlier one.
	limits, unlimits bool
}

// Policy notes a change of the policy of one key, or of the scope that the line covers and names.
// Detail is a policy or an edit, as JSON.
func (r *Replay) Policy(id, covers, owner, detail string, when time.Time) {
	c := policyChange{act: act{at: when.UnixNano(), policy: policyRef(detail)}, owner: owner, limits: true}
	var policy posture.Policy
	var edit posture.Edit
	if json.Unmarshal(c.policy, &policy) == nil {
		c.kind, c.policy = replacingPolicy, newPolicy(c.policy, &policy).encoded
		c.limits, c.unlimits = policy.MaxReleases != nil, true
	} else if json.Unmarshal(c.policy, &edit) == nil && edit.Validate() == nil {
		c.kind, c.limits, c.unlimits = editing, edit.Set.MaxReleases != nil, slices.Contains(edit.Clear, "max_releases")
	}
	if scope, ok := ParseScope(covers); ok && id == scope.Prefix {
		workbook, _ := WorkbookOf(id)
		c.scope = scope
		r.scopePolicies[workbook] = append(r.scopePolicies[workbook], c)
	} else {
		r.keyPolicies[id] = append(r.keyPolicies[id], c)
		r.keyPolicyAt[escrow.Prefix(id)] = max(r.keyPolicyAt[escrow.Prefix(id)], c.at)
	}
}

// changesPolicyIn reports whether the policy of any key with that prefix has changed after a time.
func (r *Replay) changesPolicyIn(prefix string, after int64) bool {
	workbook, _ := WorkbookOf(prefix)
	return r.keyPolicyAt[prefix] > after || slices.ContainsFunc(r.scopePolicies[workbook], func(c policyChange) bool {
		return c.at > after && c.scope.covers(prefix)
	})
}

// Write notes that a key was put under an id of the backup.
func (r *Replay) Write(id string, when time.Time) {
	r.writes[id] = append(r.writes[id], when.UnixNano())
}

// policyChanges returns, oldest first, the changes to a tenant's key that came after a time.
func (r *Replay) policyChanges(id, tenant string, after int64) (changes []policyChange) {
	workbook, _ := WorkbookOf(escrow.Prefix(id))
	for _, c := range slices.Concat(r.keyPolicies[id], r.scopePolicies[workbook]) {
		if c.at > after && !areRivals(c.owner, tenant) && (c.scope == Scope{} || c.scope.Covers(id)) {
			changes = append(changes, c)
		}
	}
	// The line of a key whose id is a prefix looks like one for that whole scope, so a key's own line goes first.
	slices.SortStableFunc(changes, func(a, b policyChange) int { return cmp.Compare(a.at, b.at) })
	return slices.CompactFunc(changes, func(a, b policyChange) bool { return a.at == b.at })
}

// Counted returns how many of the releases of a key of the backup, at those times, were under a limit.
func (r *Replay) Counted(id string, saved *Record, times []int64) (count int) {
	changes := r.policyChanges(id, saved.Tenant, saved.Updated)
	for _, when := range times {
		limited := saved.Policy.Policy().MaxReleases != nil
		for _, c := range changes {
			if c.at <= when {
				limited = c.limits || (limited && !c.unlimits)
			}
		}
		if limited {
			count++
		}
	}
	return count
}

// applyPolicies gives k, a key of p that was last changed at since, the policy that the logs lead to. It shuts
// the key if a line was cut, or if a change was meant for a later key under the id, which is lost.
func (r *Replay) applyPolicies(p *place, k *entry, id string, since int64) error {
	// A revoked id keeps the policy that it had then.
	ended := max(k.revokedAt, r.revoked[Name(id)])
	changes := slices.DeleteFunc(r.policyChanges(id, k.tenant, since), func(c policyChange) bool {
		return ended >= k.created && c.at > ended
	})
	if len(changes) == 0 {
		return nil
	}
	ref := k.ref
	if k.ownSince == 0 {
		ref = p.edition.policy
	}
	last := changes[len(changes)-1].at
	if r.losesPolicy(id, changes, since) {
		changes = append(changes, policyChange{act: act{kind: editing, policy: shutting}})
	}
	for _, c := range changes {
		switch c.kind {
		case replacingPolicy:
			ref = c.policy
		case editing:
			edited, err := p.edited(ref, c.policy)
			if err != nil {
				return err
			}
			ref = edited.encoded
		}
	}
	k.updated = max(k.updated, last)
	k.ownPolicy = ownPolicy{ref: ref, ownSince: k.updated}
	return nil
}

// hasShut reports whether k is shut by this replay or by an earlier run of it, which may have been interrupted.
func (r *Replay) hasShut(p *place, k *entry, id string, since int64) bool {
	if !r.losesPolicy(id, r.policyChanges(id, k.tenant, since), since) {
		return false
	}
	policy, err := p.policyOf(k)
	return err == nil && policy.Policy().MaxReleases != nil && *policy.Policy().MaxReleases == 0
}

func (r *Replay) losesPolicy(id string, changes []policyChange, since int64) (lost bool) {
	for _, c := range changes {
		rewritten := slices.ContainsFunc(r.writes[id], func(at int64) bool { return since < at && at < c.at })
		lost = rewritten || c.kind == 0 || (lost && c.kind == editing)
	}
	return lost
}
