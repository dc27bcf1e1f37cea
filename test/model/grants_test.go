package model_test

import (
	"net/http"
	"slices"
	"time"

	"github.com/keyturn/keyturn/release/api"
)

// drawWrapped returns some keys of one edition, a signer, and a caller to send the request.
func (r *run) drawWrapped() (keys []*key, signer string, by caller) {
	first := r.drawKey(func(k *key) bool { return k.live && k.wrapped() })
	if first == nil {
		return nil, "", by
	}
	keys = []*key{first}
	if r.chance(60) {
		keys = r.filesOf(first.prefix())
		if r.chance(80) {
			keys = where(keys, func(k *key) bool { return k.live && k.wrapped() })
		}
		keys = keys[:min(len(keys), pick(r, []int{5, 20, 20, api.MaxKeysWritten}))]
	}
	signer = prefer(r, dids, 90, func(did string) bool { return first.copies[did] != "" })
	by = prefer(r, r.drawCallers(), 85, func(c caller) bool { return r.refusal(c, first, signer) == "" })
	return keys, signer, by
}

func (r *run) grant() {
	keys, signer, by := r.drawWrapped()
	if keys == nil {
		return
	}
	to := pick(r, without(dids, []string{signer}))
	body := api.GrantRequest{Recipients: []string{to}}
	for _, k := range keys {
		from := k.copies[signer]
		if from == "" {
			from = wrap(r.drawSecret(), signer, k.id)
		}
		secret := []byte(wrap(unwrap([]byte(from), signer, k.id), to, k.id))
		body.Keys = append(body.Keys, api.GrantKey{ID: k.id, From: []byte(from), Wrapped: [][]byte{secret}})
	}
	body.Sign(api.Grant, identities[signer], time.Now())
	r.sendAndKeep(keys[0].prefix(), func() { r.sendGrant(by, body) })
}

func (r *run) sendGrant(by caller, body api.GrantRequest) {
	to := body.Recipients[0]
	r.step("%s: grant %d keys from %s on, %v", by, len(body.Keys), body.Keys[0].ID, nicknames(body.DID, to))
	v := r.mayAct(by, client, "")
	r.letWindowPass()
	for _, sent := range body.Keys {
		k := r.key(sent.ID)
		why := r.refusal(by, k, body.DID)
		v.refuse(why != "", http.StatusNotFound, why)
		v.refuse(k.live && k.copies[body.DID] != string(sent.From), http.StatusConflict, "the signer's copy is another")
		v.refuse(k.ungranted[string(sent.Wrapped[0])] && k.copies[to] == "", http.StatusConflict, "it was ungranted")
		v.allow(k.ungranted[string(sent.Wrapped[0])], http.StatusConflict)
	}
	answer := r.call(by, http.MethodPost, "/rcp/keys/grant", body)
	if !r.agree(v, answer) {
		return
	}
	added := 0
	for _, sent := range body.Keys {
		k := r.key(sent.ID)
		if r.editions[k.prefix()].touches++; k.copies[to] == "" {
			k.copies[to], k.grantors[to] = string(sent.Wrapped[0]), body.DID
			added++
			for _, b := range r.backups {
				b.ungranted[k.id] = without(b.ungranted[k.id], []string{to})
			}
		}
	}
	r.wantCount(answer, "changed", added)
}

func (r *run) ungrant() {
	keys, signer, by := r.drawWrapped()
	if keys == nil {
		return
	}
	prefix := keys[0].prefix()
	gone := prefer(r, dids, 85, func(did string) bool { return keys[0].copies[did] != "" })
	body := api.GrantRequest{Recipients: []string{gone}}
	for _, k := range keys {
		body.Keys = append(body.Keys, api.GrantKey{ID: k.id})
	}
	var v verdict
	signed := by.role == client && r.chance(60)
	if signed {
		body.Sign(api.Ungrant, identities[signer], time.Now())
		v = r.mayAct(by, client, "")
	} else {
		by, signer = r.drawWriter(prefix), ""
		v = r.mayAct(by, engine, r.owner(prefix))
		v.allow(len(v.must) > 0, http.StatusNotFound)
	}
	r.step("%s: ungrant %v of %d keys from %s on, signed by %v",
		by, nicknames(gone), len(keys), keys[0].id, nicknames(signer))
	r.letWindowPass()
	for _, k := range keys {
		held := k.live && k.copies[gone] != ""
		if signed {
			why := r.refusal(by, k, signer)
			v.refuse(why != "", http.StatusNotFound, why)
			v.refuse(held && gone != signer && k.grantors[gone] != signer, http.StatusForbidden, "another added it")
		}
		v.refuse(k.live && !k.wrapped(), http.StatusConflict, "a key is not in wrapped custody")
		v.refuse(held && len(k.copies) == 1, http.StatusConflict, "the last recipient would go")
	}
	answer := r.call(by, http.MethodPost, "/rcp/keys/ungrant", body)
	if !r.agree(v, answer) {
		return
	}
	removed := 0
	r.editions[prefix].touches++
	for _, k := range where(keys, isLive) {
		if k.copies[gone] != "" {
			r.editions[prefix].changes++
			removed++
		}
		if id, wrapped := k.id, k.copies[gone]; wrapped != "" && k.grantors[gone] == "" {
			k.revoked[wrapped] = true // The sealer may send it again.
			r.replayed(func(m *model) {
				// The audit line has the copy's fingerprint, even if the backup has another key, or none.
				if saved := m.keys[id]; saved != nil {
					saved.revoked[wrapped] = true
				} else {
					m.lostCopies[id] = append(slices.Clip(m.lostCopies[id]), wrapped)
				}
			})
		}
		k.removeRecipient(gone)
		for _, b := range r.backups {
			b.ungranted[k.id] = with(b.ungranted[k.id], []string{gone})
		}
	}
	r.wantCount(answer, "changed", removed)
}

func (k *key) removeRecipient(did string) {
	if wrapped := k.copies[did]; wrapped != "" {
		k.ungranted[wrapped] = true
		delete(k.copies, did)
		delete(k.grantors, did)
	}
}
