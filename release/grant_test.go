package release_test

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/keyturn/keyturn/bridge"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/keywrap"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release"
	"github.com/keyturn/keyturn/release/api"
	"github.com/keyturn/keyturn/release/client"
)

type holder struct {
	*client.Client
	token, did string
	identity   ed25519.PrivateKey
}

// A custody is keys wrapped to alice and bob, on a server where carol is none of them.
type custody struct {
	*servertest.InProcess
	t                 *testing.T
	ids               []string
	keys              []escrow.Key
	admin             *client.Client
	alice, bob, carol holder
}

func newCustody(t *testing.T, size int) *custody {
	t.Parallel()
	c := &custody{InProcess: servertest.New(t, nil, release.Config{}), t: t}
	c.admin = c.Client(servertest.OperatorToken)
	c.alice, c.bob = c.holder("alice", "client", ""), c.holder("bob", "client", "")
	c.carol = c.holder("carol", "client", "")
	for i := range size {
		c.ids = append(c.ids, escrow.KeyID("shop", fmt.Sprint(i)))
	}
	c.replaceKeys(c.alice.did, c.bob.did)
	return c
}

func (c *custody) holder(user, role, tenant string) holder {
	public, private, _ := ed25519.GenerateKey(nil)
	token := c.Token(user, role, tenant)
	return holder{c.Client(token), token, bridge.DID(public), private}
}

func (c *custody) replaceKeys(to ...string) {
	var named []escrow.NamedKey
	c.keys = nil
	for _, id := range c.ids {
		c.keys = append(c.keys, escrow.NewKey())
		named = append(named, escrow.NamedKey{ID: id, Key: c.keys[len(named)]})
	}
	if err := c.admin.Put(c.t.Context(), named, client.PutOptions{To: to, Replace: true}); err != nil {
		c.t.Fatal(err)
	}
}

// opens reports whether h is given every key, and insists that they are the right ones.
func (c *custody) opens(h holder) bool {
	c.t.Helper()
	keys, err := h.As(h.identity).Keys(c.t.Context(), c.ids)
	if (err != nil && !errors.Is(err, client.ErrNotFound)) || !slices.Equal(keys, c.keys[:len(keys)]) {
		c.t.Fatalf("a wrong key, or %v", err)
	}
	return err == nil
}

func (c *custody) grant(by holder, want int, wantErr error, to ...string) {
	c.t.Helper()
	if got, err := by.Grant(c.t.Context(), by.identity, c.ids, to); got != want || !errors.Is(err, wantErr) {
		c.t.Fatalf("granted %d, %v; want %d, %v", got, err, want, wantErr)
	}
}

func (c *custody) ungrant(by holder, want int, wantErr error, from ...string) {
	c.t.Helper()
	if got, err := by.Ungrant(c.t.Context(), by.identity, c.ids, from); got != want || !errors.Is(err, wantErr) {
		c.t.Fatalf("ungranted %d, %v; want %d, %v", got, err, want, wantErr)
	}
}

// request is by's grant of keys to one recipient, not yet sent.
func (c *custody) request(by, to holder, keys ...escrow.Key) *api.GrantRequest {
	private, _ := bridge.PrivateKey(to.identity)
	request := &api.GrantRequest{Recipients: []string{to.did}}
	for i, key := range keys {
		var own api.ReleasedKey
		c.Call("POST", servertest.KeyPath(c.ids[i]), by.token, api.ReleaseKeyRequest{DID: &by.did}).
			Want(200).Decode(&own)
		wrapped, _ := keywrap.Wrap(key[:], private.PublicKey(), c.ids[i])
		request.Keys = append(request.Keys, api.GrantKey{ID: c.ids[i], From: own.Wrapped, Wrapped: [][]byte{wrapped}})
	}
	request.Sign(api.Grant, by.identity, time.Now())
	return request
}

func (c *custody) send(by holder, request *api.GrantRequest) servertest.Response {
	return c.Call("POST", "/rcp/keys/grant", by.token, request)
}

func (c *custody) wantLastAudit(want string) {
	c.t.Helper()
	events := c.Audit.Events()
	e := events[len(events)-1]
	got := strings.Join(strings.Fields(fmt.Sprintln(e.Action, e.Outcome, e.Reason, e.User, e.KeyID, e.DID)), " ")
	if got != want {
		c.t.Errorf("audited %q, want %q", got, want)
	}
}

func TestGrantAndUngrantAcrossBatches(t *testing.T) {
	c := newCustody(t, 130)
	c.grant(c.carol, 0, client.ErrNotFound, c.carol.did)
	c.grant(c.alice, 130, nil, c.carol.did+"#key", c.carol.did, c.bob.did)
	c.wantLastAudit("grant done alice " + c.ids[129] + " " + c.carol.did)
	if !c.opens(c.carol) {
		t.Error("carol was granted, and is refused")
	}
	c.grant(c.alice, 0, nil, c.carol.did)
	c.ungrant(c.alice, 130, nil, c.carol.did)
	c.wantLastAudit("ungrant done alice " + c.ids[129] + " " + c.carol.did)
	if c.opens(c.carol) || !c.opens(c.alice) || !c.opens(c.bob) {
		t.Error("ungrant did not remove carol alone")
	}
	lines := map[string]int{}
	for _, event := range c.Audit.Events() {
		if event.DID == c.carol.did && event.Owner == posture.DefaultTenant {
			lines[event.Action]++
		}
	}
	if lines["grant"] != 130 || lines["ungrant"] != 130 {
		t.Errorf("audit lines: %v", lines)
	}
}

func TestGrantNeedsTheRecipientsSignature(t *testing.T) {
	c := newCustody(t, 1)
	// Any caller whom the policy admits can fetch alice's copy.
	unproven := c.request(holder{token: c.carol.token, did: c.alice.did, identity: c.carol.identity},
		c.carol, c.keys...)
	c.send(c.carol, unproven).Want(404)
	c.wantLastAudit("grant refused not_recipient carol " + c.ids[0])
	unproven.DID = c.alice.did
	c.send(c.carol, unproven).Want(403)
	c.wantLastAudit("grant refused bad_signature carol " + c.ids[0])
	unproven.Sign(api.Grant, c.alice.identity, time.Now().Add(-time.Hour))
	c.send(c.carol, unproven).Want(403)
	c.wantLastAudit("grant refused stale_signature carol " + c.ids[0])
	unproven.DID, unproven.Signature = "", nil
	c.send(holder{token: servertest.OperatorToken}, unproven).Want(400)
	if c.opens(c.carol) {
		t.Error("a refused grant was stored")
	}
}

func TestGrantNeverOverwritesACopy(t *testing.T) {
	c := newCustody(t, 1)
	answer := c.send(c.alice, c.request(c.alice, c.bob, escrow.NewKey())).Want(200)
	if !strings.Contains(answer.Body, `"changed":0`) || !c.opens(c.bob) {
		t.Errorf("got %s", answer.Body)
	}
}

func TestGrantOfAReplacedKeyStoresNothing(t *testing.T) {
	c := newCustody(t, 2)
	request := c.request(c.alice, c.carol, c.keys...)
	c.keys[1] = escrow.NewKey()
	if err := c.admin.Put(t.Context(), []escrow.NamedKey{{ID: c.ids[1], Key: c.keys[1]}},
		client.PutOptions{To: []string{c.alice.did}, Replace: true}); err != nil {
		t.Fatal(err)
	}
	c.send(c.alice, request).Want(409)
	for _, id := range c.ids {
		c.Call("POST", servertest.KeyPath(id), c.carol.token, api.ReleaseKeyRequest{DID: &c.carol.did}).Want(404)
	}
}

func TestGrantDoesNotBringBackARevokedKey(t *testing.T) {
	c := newCustody(t, 2)
	request := c.request(c.alice, c.carol, c.keys...)
	c.Call("DELETE", servertest.KeyPath(c.ids[1]), servertest.OperatorToken, nil).Want(200)
	c.send(c.alice, request).Want(404)
	c.wantLastAudit("grant refused revoked alice " + c.ids[1])
}

func TestRepeatedGrantDoesNotUndoAnUngrant(t *testing.T) {
	c := newCustody(t, 1)
	request := c.request(c.alice, c.carol, c.keys...)
	c.send(c.alice, request).Want(200)
	c.send(c.alice, request).Want(200)
	c.ungrant(c.alice, 1, nil, c.carol.did)
	c.ungrant(c.bob, 1, nil, c.bob.did)
	c.send(c.carol, request).Want(409)
	c.grant(c.alice, 1, nil, c.carol.did)
}

func TestWhoMayUngrant(t *testing.T) {
	c := newCustody(t, 1)
	withoutIdentity := func(h holder) holder { return holder{Client: h.Client} }
	foreign := c.holder("root", "admin", "acme")
	c.Call("PUT", "/rcp/keys/policy?prefix=shop", servertest.OperatorToken, `{"tenants":["*"]}`).Want(200)
	c.ungrant(c.carol, 0, client.ErrNotFound, c.bob.did)
	c.grant(c.alice, 2, nil, c.carol.did, foreign.did)

	c.ungrant(c.bob, 0, client.ErrForbidden, c.bob.did, c.carol.did)
	c.wantLastAudit("ungrant refused not_grantor bob " + c.ids[0])
	c.ungrant(c.carol, 0, client.ErrForbidden, c.alice.did)
	c.ungrant(withoutIdentity(c.alice), 0, client.ErrForbidden, c.carol.did)
	c.ungrant(withoutIdentity(foreign), 0, client.ErrForbidden, c.carol.did)
	c.ungrant(foreign, 0, client.ErrForbidden, c.carol.did)
	c.ungrant(foreign, 1, nil, foreign.did)

	engine := withoutIdentity(c.holder("builder", "engine", ""))
	c.ungrant(engine, 0, client.ErrConflict, c.alice.did, c.bob.did, c.carol.did)
	c.ungrant(engine, 1, nil, c.alice.did)
	c.ungrant(c.alice, 0, client.ErrNotFound, c.carol.did)
	c.ungrant(c.bob, 1, nil, c.bob.did)
	c.ungrant(c.carol, 0, client.ErrConflict, c.carol.did)
	if !c.opens(c.carol) {
		t.Error("the last recipient lost the key")
	}
}

func TestUngrantGoesOnPastARevokedKeyAndABrokenAuditLog(t *testing.T) {
	c := newCustody(t, 7)
	c.grant(c.alice, 7, nil, c.carol.did)
	c.Call("DELETE", servertest.KeyPath(c.ids[2]), servertest.OperatorToken, nil).Want(200)
	c.Audit.Break(errors.New("disk full"))
	c.ungrant(c.alice, 6, client.ErrNotFound, c.carol.did)
	c.ungrant(holder{Client: c.admin}, 6, nil, c.bob.did)
}

func TestGrantNeedsWrappedCustody(t *testing.T) {
	c := newCustody(t, 1)
	c.replaceKeys()
	c.grant(c.alice, 0, client.ErrConflict, c.carol.did)
	c.ungrant(holder{Client: c.admin}, 0, client.ErrConflict, c.carol.did)
}

func TestGrantKeepsTheCountOfReleases(t *testing.T) {
	c := newCustody(t, 1)
	c.Call("PUT", "/rcp/keys/policy?prefix=shop", servertest.OperatorToken, `{"max_releases":2}`).Want(200)
	c.grant(c.alice, 1, nil, c.carol.did)
	c.ungrant(c.bob, 1, nil, c.bob.did)
	if !c.opens(c.carol) || c.opens(c.carol) {
		t.Error("a grant must use one release of the two, and reset nothing")
	}
}

func TestRacingGrantsStopAtTheLimit(t *testing.T) {
	c := newCustody(t, 1)
	var racers sync.WaitGroup
	outcomes := make([]error, 3)
	for i := range outcomes {
		var dids []string
		for range 127 {
			public, _, _ := ed25519.GenerateKey(nil)
			dids = append(dids, bridge.DID(public))
		}
		racers.Go(func() { _, outcomes[i] = c.alice.Grant(t.Context(), c.alice.identity, c.ids, dids) })
	}
	racers.Wait()
	var page api.KeyPage
	c.Call("GET", "/rcp/keys", servertest.OperatorToken, nil).Want(200).Decode(&page)
	if err := errors.Join(outcomes...); len(page.Keys[0].Recipients) != 256 ||
		err == nil || strings.Count(err.Error(), "limit is 256") != 1 {
		t.Errorf("%d recipients, and %v", len(page.Keys[0].Recipients), err)
	}
}

func TestGrantIsRefusedOnceReleasesAreUsedUp(t *testing.T) {
	c := newCustody(t, 1)
	c.Call("PUT", "/rcp/keys/policy?prefix=shop", servertest.OperatorToken, `{"max_releases":1}`).Want(200)
	c.send(c.alice, c.request(c.alice, c.carol, c.keys...)).Want(404)
	c.wantLastAudit("grant refused used_up alice " + c.ids[0])
}
