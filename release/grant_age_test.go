package release_test

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"slices"
	"testing"
	"time"

	"filippo.io/age"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/records/agewrap"
	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/keywrap"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/api"
	"github.com/keyturn/keyturn/release/client"
)

func newAgeIdentity() (identities []client.AgeIdentity, recipient string) {
	identity := must.Get(age.GenerateX25519Identity())
	recipient = identity.Recipient().String()
	return []client.AgeIdentity{{Identity: identity, Recipient: recipient}}, recipient
}

func (c *custody) copyFor(name, id string) []byte {
	var released api.ReleasedKey
	c.Call("POST", servertest.KeyPath(id), c.carol.token, api.ReleaseKeyRequest{DID: &name}).Want(200).Decode(&released)
	return released.Wrapped
}

func TestAnAgeRecipientMustSignWithTheKeyInItsCopy(t *testing.T) {
	c := newCustody(t, 1)
	dana, name := newAgeIdentity()
	erin, other := newAgeIdentity()
	c.replaceKeys(name, other, c.alice.did)
	own := must.Get(agewrap.NewUnwrapper(dana[0].Identity).Signer(c.copyFor(name, c.ids[0])))
	others := must.Get(agewrap.NewUnwrapper(erin[0].Identity).Signer(c.copyFor(other, c.ids[0])))
	leave := func(token string, claimed, signer ed25519.PrivateKey, at time.Time) servertest.Response {
		request := api.GrantRequest{
			Recipients: []string{name}, Keys: []api.GrantKey{{ID: c.ids[0]}}, DID: name, Time: at.Unix(),
		}
		if claimed != nil {
			request.SigningKey = claimed.Public().(ed25519.PublicKey)
		}
		request.Signature = ed25519.Sign(signer, request.Message(api.Ungrant))
		return c.Call("POST", "/rcp/keys/ungrant", token, request)
	}
	now := time.Now()
	leave(c.carol.token, nil, own, now).Want(400)
	leave(c.carol.token, own, others, now).Want(403)
	leave(c.carol.token, own, own, now.Add(-time.Hour)).Want(403)
	leave(servertest.OperatorToken, others, others, now).Want(403)
	leave(c.carol.token, others, others, now).Want(403)
	c.wantLastAudit("ungrant refused bad_signature carol " + c.ids[0])
	leave(c.carol.token, own, own, now).Want(200)

	// With the copy gone nothing is proved, so no line may be written that a restore would replay.
	leave(c.carol.token, others, others, now).Want(404)
	c.wantLastAudit("ungrant refused not_recipient carol " + c.ids[0])
}

func TestAGrantedAgeRecipientGrantsOnlyAsAManager(t *testing.T) {
	c := newCustody(t, 2)
	dana, name := newAgeIdentity()
	open := &posture.Policy{Tenants: []string{posture.AnyTenant}}
	keys := []escrow.NamedKey{{ID: c.ids[0], Key: c.keys[0]}, {ID: c.ids[1], Key: c.keys[1]}}
	options := client.PutOptions{To: []string{c.alice.did}, Policy: open, Replace: true}
	must.Succeed(t, c.admin.Put(t.Context(), keys, options))
	// Two grants give dana two signing keys.
	for _, id := range c.ids {
		must.Get(c.alice.Grant(t.Context(), c.alice.identity, []string{id}, []string{name}))
	}
	to := []string{c.carol.did}
	for _, by := range []holder{c.carol, c.holder("eve", "engine", "elsewhere")} {
		if _, err := by.GrantAsAge(t.Context(), dana, c.ids, to); !errors.Is(err, client.ErrForbidden) {
			t.Errorf("got %v", err)
		}
	}
	engine := c.holder("ci", "engine", "")
	if added := must.Get(engine.GrantAsAge(t.Context(), dana, c.ids, to)); added != 2 || !c.opens(c.carol) {
		t.Errorf("added %d", added)
	}
}

func TestAnAgeUngrantGoesPastARevokedKey(t *testing.T) {
	c := newCustody(t, 5)
	dana, name := newAgeIdentity()
	c.replaceKeys(name, c.alice.did)
	must.Get(c.admin.Delete(t.Context(), c.ids[0]))
	removed, err := c.carol.UngrantAsAge(t.Context(), dana, c.ids, []string{name})
	if removed != 4 || !errors.Is(err, client.ErrNotFound) {
		t.Errorf("removed %d, %v", removed, err)
	}
}

func TestAKeyInPlainEscrowIsRefusedToAnAgeRecipientForFree(t *testing.T) {
	c := newCustody(t, 1)
	dana, _ := newAgeIdentity()
	options := client.PutOptions{Policy: &posture.Policy{MaxReleases: new(int64(1))}}
	ids := []string{"plain:YQ"}
	must.Succeed(t, c.admin.Put(t.Context(), []escrow.NamedKey{{ID: ids[0], Key: escrow.NewKey()}}, options))
	provider := c.carol.AsAge(dana)
	_, batchErr := provider.Keys(t.Context(), ids)
	_, openErr := provider.(escrow.Opener).Open(t.Context(), ids)
	if !errors.Is(batchErr, client.ErrNotFound) || !errors.Is(openErr, client.ErrNotFound) {
		t.Errorf("got %v and %v", batchErr, openErr)
	}
	must.Get(c.carol.Keys(t.Context(), ids))
}

func TestACopyMustSuitItsRecipientAndItsID(t *testing.T) {
	c := newCustody(t, 1)
	dana, name := newAgeIdentity()
	c.replaceKeys(name, c.alice.did)
	id := c.ids[0]
	forAge, forDID := c.copyFor(name, id), c.copyFor(c.alice.did, id)
	for _, copies := range []map[string][]byte{
		{name: forDID}, {c.alice.did: forAge}, {name: forAge[:100]}, {name[:61]: forAge}, {"age1pq:12": forAge},
		{name: slices.Concat(forAge, make([]byte, agewrap.MaxSize))},
	} {
		c.Call("PUT", servertest.KeyPath("w:YQ"), servertest.OperatorToken, map[string]any{"wrapped": copies}).Want(400)
	}
	unwrapper := agewrap.NewUnwrapper(dana[0].Identity)
	if !bytes.Equal(must.Get(unwrapper.Unwrap(forAge, id)), c.keys[0][:]) {
		t.Error("another key came out")
	}
	if _, err := unwrapper.Unwrap(forAge, "w:YQ"); !errors.Is(err, keywrap.ErrUnwrapFailed) {
		t.Errorf("under another id: %v", err)
	}
	for i := range forAge {
		changed := slices.Clone(forAge)
		changed[i] ^= 1
		_, changedErr := unwrapper.Unwrap(changed, id)
		if _, cutErr := unwrapper.Unwrap(forAge[:i], id); changedErr == nil || cutErr == nil {
			t.Errorf("byte %d: changed %v, cut %v", i, changedErr, cutErr)
		}
	}
}
