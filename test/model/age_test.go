package model_test

import (
	"bytes"
	"crypto/rand"
	"net/http"
	"slices"
	"strings"

	"filippo.io/age"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/release/api"
)

// An ageFile is the header of a file that was encrypted to one recipient.
type ageFile struct {
	fileKey []byte
	stanza  api.AgeStanza
}

func newAgeFile(recipient string) ageFile {
	fileKey := []byte(rand.Text()[:16])
	stanza := must.Get(must.Get(age.ParseRecipients(strings.NewReader(recipient)))[0].Wrap(fileKey))[0]
	return ageFile{fileKey, api.AgeStanza{Type: stanza.Type, Arg: stanza.Args[0], Body: stanza.Body}}
}

var anothersFile = newAgeFile(must.Get(age.GenerateX25519Identity()).Recipient().String())

// place is an id as the model sorts it. Age identities are random, so all of an edition's have one place, and a
// seed draws the same steps each time.
func place(id string) string {
	if start := escrow.KeyID(prefixOf(id), "age"); strings.HasPrefix(id, start) {
		return start
	}
	return id
}

func isIdentity(k *key) bool { return k.lane == ageLane }

// identityEntry lets the recipient stand for the secret, which never leaves the server.
func identityEntry(name, recipient string) entry {
	return entry{escrow.KeyID(name, recipient[:62]), material{secret: recipient}}
}

func (r *run) takesIdentity(name string) bool {
	return !slices.ContainsFunc(r.keysOf(target{prefix: name}), isLive) ||
		slices.ContainsFunc(where(r.keysOf(target{prefix: name, exact: true}), isLive), isIdentity)
}

// addIdentity has the server make one, or imports one. A first one needs a workbook with no live key.
func (r *run) addIdentity() {
	name := prefer(r, workbookNames, 80, r.takesIdentity)
	by, p := r.drawWriter(name), r.drawPolicyOrNone(70)
	if r.chance(40) {
		r.sendIdentity(by, name, p, entry{}, map[string]any{"post_quantum": r.chance(30)})
		return
	}
	identity := must.Get(age.GenerateX25519Identity())
	e := identityEntry(name, identity.Recipient().String())
	r.sendAndKeep(name, func() { r.sendIdentity(by, name, p, e, map[string]any{"import": []byte(identity.String())}) })
}

// sendIdentity takes an empty entry for an identity that the server is to make.
func (r *run) sendIdentity(by caller, name string, p *policy, e entry, body map[string]any) {
	if !r.mayOwn(by, name) {
		r.step("nothing, since a restore forgot whose %s is", name)
		return
	}
	r.step("%s: add the age identity %q to %s, policy %v", by, e.id, name, p)
	keys := r.keysOf(target{prefix: name, exact: true})
	inherited, differ := inheritance(keys)
	v, inherits := r.mayAct(by, engine, r.owner(name)), p == nil && r.keys[e.id] == nil
	v.refuse(p != nil && p.WrappedOnly, http.StatusBadRequest, "wrapped_only would refuse everyone")
	v.refuse(!r.takesIdentity(name), http.StatusConflict, "the workbook holds other keys")
	v.refuseRevoked(r.key(e.id), e.material)
	v.refuse(inherits && differ && slices.ContainsFunc(keys, isLive), http.StatusConflict, "the keys differ in policy")
	// An edition may know only that its keys have differed.
	v.allow(inherits && len(keys) > 0, http.StatusConflict)
	if body["workbook"] = name; p != nil {
		body["policy"] = p
	}
	answer := r.call(by, http.MethodPost, ageIdentities, body)
	if !r.agree(v, answer) {
		return
	}
	var added api.AgeIdentity
	if answer.Decode(&added); e.id == "" {
		e = identityEntry(name, added.Recipient)
	}
	if added.KeyID != e.id || added.Recipient != e.secret {
		r.fail("the model wants the id %s\nthe server said %.200s", e.id, answer.Body)
	}
	r.apply(by, []entry{e}, p, inherited)
	r.keys[e.id].lane, r.ageFiles[e.id] = ageLane, newAgeFile(e.secret)
}

func (r *run) unwrapStanzas(c caller, k *key, stanzas ...api.AgeStanza) (status int, fileKey []byte) {
	answer := r.call(c, http.MethodPost, "/age/unwrap", api.AgeUnwrapRequest{KeyID: k.id, Stanzas: stanzas})
	var got api.AgeFileKey
	answer.Decode(&got)
	return answer.Status, got.FileKey
}

// unwrapFile gives k's secret as the outcome if the server gave the file's key.
func (r *run) unwrapFile(c caller, k *key) outcome {
	file := r.ageFiles[k.id]
	status, fileKey := r.unwrapStanzas(c, k, anothersFile.stanza, file.stanza)
	if bytes.Equal(fileKey, file.fileKey) {
		return outcome{status: status, secret: []byte(k.secret)}
	}
	return outcome{status: status}
}

// unwrapAnothersFile must get no key, and use up nothing.
func (r *run) unwrapAnothersFile() {
	k := r.drawCounted(isIdentity)
	if k == nil {
		return
	}
	c := prefer(r, callers, 80, func(c caller) bool { return r.refusal(c, k, "") == "" })
	r.step("%s: ask %s for another's file", c, k.id)
	r.letWindowPass()
	status, fileKey := r.unwrapStanzas(c, k, anothersFile.stanza)
	if len(fileKey) > 0 {
		r.fail("the server gave a key")
	}
	r.note(" -> %t", r.compare(c, k, "", outcome{status: status, secret: []byte(k.secret)}))
}

// checkIdentities wants a member to be shown those that it manages or may use.
func (r *run) checkIdentities(name string) {
	r.t.Helper()
	keys := where(r.keysOf(target{prefix: name}), isIdentity)
	if len(keys) == 0 {
		return
	}
	r.letWindowPass()
	c := pick(r, members)
	answer := r.call(c, http.MethodGet, ageIdentities+"?workbook="+name, nil)
	if !r.fits(r.mayAsk(c), answer, c.String()+" lists identities") {
		return
	}
	var listed api.AgeIdentities
	answer.Decode(&listed)
	var got []string
	for _, identity := range listed.Identities {
		got = append(got, identity.KeyID)
	}
	manages := c.role >= engine && c.Tenant == r.owner(name)
	want := idsOf(where(keys, func(k *key) bool { return k.live && (manages || r.refusal(c, k, "") == "") }))
	if !sameSet(got, want) {
		r.fail("%s is shown the identities %v, and in the model %v", c, got, want)
	}
}
