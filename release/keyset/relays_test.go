package keyset_test

import (
	"bytes"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/coder/websocket"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/nostrtest"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/release"
	"github.com/keyturn/keyturn/release/api"
	"github.com/keyturn/keyturn/release/keyset"
	"github.com/keyturn/keyturn/release/keyset/internal/nostr"
)

// A press is a server that names the author alice for the tenant acme, and hears one relay.
type press struct {
	server
	store         escrow.Store
	tools         *nostrtest.Tools
	relay         *nostrtest.Relay
	alice         nostrtest.Author
	reader, admin string
}

func newPress(t *testing.T) *press {
	t.Parallel()
	tools := nostrtest.Start(t)
	p := &press{store: escrow.NewMemoryStore(), tools: tools, relay: tools.Relay(), alice: tools.Author("alice")}
	p.restart(t, "acme", p.relay.URL)
	p.reader, p.admin = p.Token("reader", "client", "acme"), p.Token("admin", "admin", "acme")
	return p
}

// restart gives alice that tenant, or with "" none.
func (p *press) restart(t *testing.T, tenant string, relays ...string) {
	options := keyset.Options{Relays: relays}
	if tenant != "" {
		options.Authors = map[string]string{p.alice.Npub: tenant}
	}
	if p.InProcess != nil {
		must.Succeed(t, errors.Join(p.Server.Close(), p.Runtime.Close()))
	}
	s := start(t, p.store, options)
	t.Cleanup(func() { _ = s.Server.Close() })
	p.server = s
}

func (p *press) publish(d string, createdAt int64) nostrtest.Event {
	e := p.alice.Post(d, createdAt)
	p.relay.Publish(e)
	return e
}

func (p *press) show(token string, e nostrtest.Event) servertest.Response {
	return p.Call("POST", "/request-key", token, fmt.Sprintf(`{"id":%q,"signed_event":%s}`, e.Naddr, e.JSON))
}

func (p *press) registerSigned(token string, e nostrtest.Event, policy string) servertest.Response {
	return p.Call("POST", "/events", token, fmt.Sprintf(`{"event":%s,"policy":%s}`, e.JSON, policy))
}

func (p *press) revoke(token, id string) int {
	var answer api.Deleted
	p.Call("DELETE", "/events/"+id, token, nil).Want(200).Decode(&answer)
	return answer.Deleted
}

func (p *press) wantDialled(times int64) {
	p.T.Helper()
	if got := p.relay.Dialled.Load(); got != times {
		p.T.Errorf("the relay was dialled %d times, want %d", got, times)
	}
}

// during runs act while the relay holds back its answer to a reader's request, and returns how that request ends.
func (p *press) during(e nostrtest.Event, act func()) servertest.Response {
	asked, resume, answer := make(chan struct{}), make(chan struct{}), make(chan servertest.Response, 1)
	p.relay.Answer(func(s *nostrtest.Subscription) { close(asked); <-resume; s.Finish() })
	go func() {
		response, _ := p.Try("POST", "/request-key", p.reader, api.EventQuery{ID: e.Naddr})
		answer <- response
	}()
	select {
	case <-asked:
	case early := <-answer:
		p.T.Fatalf("the relay was not asked: %s", early.Body)
	}
	p.relay.Answer((*nostrtest.Subscription).Finish)
	act()
	close(resume)
	return <-answer
}

func wantNotFound(t *testing.T, response servertest.Response) {
	t.Helper()
	if response.Body != servertest.NotFound {
		t.Errorf("got %d %s, want the usual 404", response.Status, response.Body)
	}
}

func TestAnAuthorsEventNeedsNoRegistration(t *testing.T) {
	p := newPress(t)
	p.add("later", 150, "").Want(201)
	first, second := p.publish("post", 100), p.publish("post", 200)
	p.publish("post", time.Now().Add(time.Hour).Unix())
	newest, old := keyOf(p.ask(p.reader, first.Naddr).Want(200)), keyOf(p.ask(p.reader, first.Naddr, 100).Want(200))
	if newest.CreatedAt != 200 || newest.KeysetID != "later" || old.KeysetID != "initial" ||
		newest.UUID != must.Get(nostr.ParseNaddr(first.Naddr)).UUID() {
		t.Errorf("got %+v and %+v", newest, old)
	}
	registered := keyOf(p.registerSigned(p.admin, second, "null").Want(201))
	if !bytes.Equal(registered.Key, newest.Key) {
		t.Error("a registration gives another key")
	}
	p.ask(p.reader, first.Naddr, 100).Want(200)
	p.wantDialled(2)
	wantNotFound(t, p.ask(p.reader, first.Naddr, 101))
	p.add("between", 180, "").Want(409)
	if !slices.ContainsFunc(p.Audit.Events(), func(e actors.Event) bool {
		return e.Action == "event.register" && e.User == p.alice.Npub && e.Owner == "acme" && e.KeyID == old.UUID
	}) {
		t.Error("no audit line names the author")
	}
	p.publish("post", 300)
	servertest.Eventually(t, "the new version", func() bool {
		return keyOf(p.ask(p.reader, first.Naddr).Want(200)).CreatedAt == 300
	})
}

func TestOneLookUpCoversABatch(t *testing.T) {
	p := newPress(t)
	events := []nostrtest.Event{
		p.alice.Sign(`{"kind":10002,"created_at":5,"tags":[],"content":""}`),
		p.alice.Sign(`{"kind":30023,"created_at":6,"tags":[],"content":""}`),
	}
	for i := range 100 {
		events = append(events, p.alice.Post(fmt.Sprint("é", i), int64(i)))
	}
	p.relay.Publish(events...)
	var request api.EventKeysRequest
	for _, e := range events {
		request.Requests = append(request.Requests, api.EventQuery{ID: e.Naddr, CreatedAt: &e.CreatedAt})
	}
	// A slow machine may need more than two rounds.
	var rounds int64
	servertest.Eventually(t, "the whole batch", func() bool {
		dialled, served := p.relay.Dialled.Load(), 0
		for i, result := range must.Get(p.Client(p.reader).ReleaseEventKeys(t.Context(), request)).Keys {
			if result.Error == nil && result.CreatedAt == events[i].CreatedAt {
				served++
			} else if result.Error == nil || !result.Error.Retryable {
				t.Fatalf("result %d is %+v", i, result)
			}
		}
		if rounds++; (rounds == 1 && served > 100) || p.relay.Dialled.Load() > dialled+1 {
			t.Fatalf("round %d served %d events, and dialled %d times", rounds, served, p.relay.Dialled.Load()-dialled)
		}
		return served == len(events)
	})
}

func TestLookUpsAreSharedAndLimited(t *testing.T) {
	p := newPress(t)
	known := p.publish("known", 1)
	var others sync.WaitGroup
	p.during(known, func() {
		for range 10 {
			others.Go(func() { p.ask(p.reader, known.Naddr).Want(200) })
		}
	}).Want(200)
	others.Wait()
	if dialled := p.relay.Dialled.Load(); dialled > 5 {
		t.Errorf("11 requests at once dialled %d times", dialled)
	}
	version := int64(1)
	servertest.Eventually(t, "a 429", func() bool {
		version++
		return p.ask(p.reader, known.Naddr, version).Status == 429
	})
	p.ask(p.reader, known.Naddr).Want(200)
	p.ask(p.admin, p.publish("another", 1).Naddr).Want(200)
}

func TestOnlyAReaderWhoWouldBeGrantedCausesALookUp(t *testing.T) {
	p := newPress(t)
	hinted, stranger := p.tools.Relay(), p.Token("eve", "admin", "other")
	published, unnamed := p.publish("published", 1), p.tools.Author("bob").Post("post", 1)
	premium := p.publish("premium", 1)
	p.relay.Publish(unnamed)
	p.registerSigned(p.admin, premium, `{"scopes":["premium"],"tenants":["partner"]}`).Want(201)
	p.publish("premium", 2)
	p.ask("", published.Naddr).Want(401)
	for _, e := range []nostrtest.Event{published, premium, unnamed, p.alice.Post("unpublished", 1)} {
		wantNotFound(t, p.ask(stranger, e.Naddr))
		wantNotFound(t, p.show(stranger, e))
	}
	if p.revoke(stranger, published.Naddr) != 0 {
		t.Error("another tenant revoked an author's event")
	}
	wantNotFound(t, p.ask(p.reader, unnamed.Naddr))
	wantNotFound(t, p.ask(p.reader, premium.Naddr))
	p.wantDialled(0)

	p.ask(p.Token("pat", "client", "partner"), premium.Naddr, 2).Want(200)
	wantNotFound(t, p.ask(p.reader, premium.Naddr, 2))
	elsewhere := p.alice.Post("elsewhere", 1, hinted.URL)
	hinted.Publish(elsewhere)
	wantNotFound(t, p.ask(p.reader, elsewhere.Naddr))
	redirect := httptest.NewServer(http.RedirectHandler("http"+hinted.URL[2:], http.StatusTemporaryRedirect))
	defer redirect.Close()
	p.restart(t, "acme", "ws"+redirect.URL[4:])
	mentions(t, p.ask(p.reader, elsewhere.Naddr), 503, "relay")
	wantNotFound(t, p.ask(stranger, elsewhere.Naddr))
	if hinted.Dialled.Load() != 0 {
		t.Error("a relay that is not configured was dialled")
	}
}

func TestABadRelayCanOnlyWithhold(t *testing.T) {
	type subscription = *nostrtest.Subscription
	const later = `"created_at":900`
	forge := func(s subscription) string { return strings.Replace(s.Matches[0], `"created_at":100`, later, 1) }
	for name, c := range map[string]struct {
		answer func(p *press, s subscription)
		alone  int
	}{
		"withholds": {func(_ *press, s subscription) { s.Matches = nil; s.Finish() }, 404},
		"invents":   {func(_ *press, s subscription) { s.Matches = []string{forge(s)}; s.Finish() }, 404},
		"substitutes": {func(p *press, s subscription) {
			s.Matches = []string{p.tools.Author("bob").Post("post", 900).JSON, p.alice.Post("other", 900).JSON}
			s.Finish()
		}, 404},
		"reorders among noise": {func(_ *press, s subscription) {
			for _, noise := range []string{`["NOTICE","hi"]`, `["AUTH","c"]`, `["EOSE","other"]`, `{`, ``, `[[]]`} {
				s.Write(noise)
			}
			s.Matches = []string{forge(s), s.Matches[0], s.Matches[1], s.Matches[0]}
			s.Finish()
		}, 200},
		"refuses":   {func(_ *press, s subscription) { s.Write(`["CLOSED","` + s.ID + `","auth-required:"]`) }, 503},
		"hangs up":  {func(_ *press, s subscription) { _ = s.Conn.CloseNow() }, 503},
		"is silent": {func(*press, subscription) {}, 503},
		"forges without end": {func(_ *press, s subscription) {
			for s.Send(forge(s)) {
			}
		}, 503},
		"talks without end": {func(_ *press, s subscription) {
			for s.Write(`["NOTICE","more"]`) {
			}
		}, 503},
		"sends an endless frame": {func(_ *press, s subscription) {
			frame, err := s.Conn.Writer(s.Ctx, websocket.MessageText)
			for err == nil {
				_, err = frame.Write(make([]byte, 64<<10))
			}
		}, 503},
	} {
		t.Run(name, func(t *testing.T) {
			p := newPress(t)
			old, current := p.publish("post", 100), p.publish("post", 200)
			p.relay.Answer(func(s subscription) { c.answer(p, s) })
			if alone := p.ask(p.reader, old.Naddr).Want(c.alone); c.alone == 200 && keyOf(alone).CreatedAt != 200 {
				t.Errorf("got %s", alone.Body)
			}
			honest := p.tools.Relay()
			honest.Publish(current)
			p.store, p.InProcess = escrow.NewMemoryStore(), nil
			p.restart(t, "acme", p.relay.URL, honest.URL)
			if got := keyOf(p.ask(p.Token("reader", "client", "acme"), old.Naddr).Want(200)); got.CreatedAt != 200 {
				t.Errorf("beside an honest relay, got the version of %d", got.CreatedAt)
			}
		})
	}
}

func TestAStaleOrSilentRelayTakesNothingBack(t *testing.T) {
	p := newPress(t)
	old, current := p.alice.Post("post", 100), p.publish("post", 200)
	want := p.ask(p.reader, current.Naddr).Want(200).Body
	for _, answer := range []func(*nostrtest.Subscription){
		func(s *nostrtest.Subscription) { s.Send(old.JSON); s.Finish() }, func(*nostrtest.Subscription) {},
	} {
		p.restart(t, "acme", p.relay.URL)
		p.relay.Answer(answer)
		if got := p.ask(p.reader, current.Naddr).Body; got != want {
			t.Errorf("got %s", got)
		}
	}
	p.ask(p.reader, p.publish("new", 1).Naddr).Want(503)
	p.wantDialled(3) // the silent relay is paused
}

func TestAnEventThatWasNeverSeenCanBeRevoked(t *testing.T) {
	p := newPress(t)
	for _, token := range []string{p.admin, operator} {
		e := p.publish(fmt.Sprint("post", len(token)), 1)
		if first, again := p.revoke(token, e.Naddr), p.revoke(token, e.Naddr); first != 1 || again != 0 {
			t.Errorf("revoked %d, then %d", first, again)
		}
		if !slices.ContainsFunc(p.Audit.Events(), func(e actors.Event) bool {
			return e.Action == "revoke" && e.Revoked != "" && e.Owner == "acme" && e.Lane == "keyset"
		}) {
			t.Error("no audit line names the revoked event's owner and lane")
		}
		p.restart(t, "acme", p.relay.URL)
		wantNotFound(t, p.ask(p.reader, e.Naddr))
		wantNotFound(t, p.show(p.reader, e))
		mentions(t, p.register(p.admin, someUUID, 1, `,"naddr":"`+e.Naddr+`"`), 409, "revoked for good")
	}
	p.wantDialled(0)
}

func TestWhatHappensDuringALookUpWins(t *testing.T) {
	p := newPress(t)
	unseen, seen := p.publish("unseen", 1), p.publish("seen", 1)
	wantNotFound(t, p.during(unseen, func() { p.revoke(p.admin, unseen.Naddr) }))
	uuid := keyOf(p.ask(p.reader, seen.Naddr, 1).Want(200)).UUID
	wantNotFound(t, p.during(p.publish("seen", 2), func() { p.revoke(p.admin, uuid) }))

	premium := p.publish("premium", 2)
	wantNotFound(t, p.during(premium, func() {
		p.register(p.admin, someUUID, 1, `,"naddr":"`+premium.Naddr+`","policy":{"scopes":["premium"]}`).Want(201)
	}))
	subscriber := p.Token("pat", "client", "acme", "premium")
	if got := keyOf(p.ask(subscriber, premium.Naddr, 2).Want(200)); got.UUID != someUUID {
		t.Errorf("the version went to the event %s", got.UUID)
	}
	block := func() { p.Call("PUT", "/admin/blocks/reader", p.admin, nil).Want(204) }
	p.during(p.publish("blocked", 1), block).Want(401)
}

func TestAnAuthorGetsTheKeyBeforePublishing(t *testing.T) {
	p := newPress(t)
	draft := p.alice.Sign(`{"kind":30023,"created_at":7,"tags":[["d","post"]],"content":""}`)
	sealing := keyOf(p.show(p.reader, draft).Want(200))
	p.wantDialled(0)
	if got := keyOf(p.ask(p.admin, p.publish("post", 7).Naddr).Want(200)); !bytes.Equal(got.Key, sealing.Key) {
		t.Error("a reader gets another key than the author")
	}
	forged := draft
	forged.JSON = strings.Replace(draft.JSON, `"created_at":7`, `"created_at":8`, 1)
	mentions(t, p.show(p.reader, forged), 400, "hash")
	forged.JSON = p.alice.Post("other", 7).JSON
	mentions(t, p.show(p.reader, forged), 400, "naddr")
	mentions(t, p.show(p.reader, p.alice.Post("post", time.Now().Add(time.Hour).Unix())), 400, "future")

	// Anyone may have a signed event, so showing one does not get past the policy.
	p.registerSigned(p.admin, p.alice.Post("premium", 1), `{"scopes":["premium"]}`).Want(201)
	wantNotFound(t, p.show(p.reader, p.alice.Post("premium", 2)))
	p.Call("PUT", "/admin/blocks/"+p.alice.Npub, p.admin, nil).Want(204)
	wantNotFound(t, p.show(p.reader, p.alice.Post("post", 8)))
	wantNotFound(t, p.ask(p.reader, p.publish("new", 1).Naddr))
	p.show(p.reader, draft).Want(200)
}

func TestAnAuthorsEventsStayWithTheirTenant(t *testing.T) {
	p := newPress(t)
	rival, open := p.Token("eve", "engine", "other"), `{"tenants":["*"]}`
	mentions(t, p.registerSigned(rival, p.publish("taken", 1), open), 403, "another tenant")
	byOperator := p.alice.Post("by the operator", 1)
	p.registerSigned(operator, byOperator, "null").Want(201)
	p.ask(p.reader, byOperator.Naddr, 1).Want(200)

	squatted := p.publish("squatted", 1)
	p.register(rival, must.Get(nostr.ParseNaddr(squatted.Naddr)).UUID(), 1, `,"policy":`+open).Want(201)
	wantNotFound(t, p.ask(p.reader, squatted.Naddr))
	wantNotFound(t, p.show(p.reader, squatted))
	p.register(p.admin, someUUID, 0, `,"naddr":"`+squatted.Naddr+`"`).Want(201)
	p.ask(p.reader, squatted.Naddr, 1).Want(200)

	p.restart(t, "", p.relay.URL)
	p.ask(p.reader, squatted.Naddr, 1).Want(200)
	wantNotFound(t, p.ask(p.reader, p.publish("squatted", 2).Naddr, 2))
	earlier := p.publish("earlier", 1)
	p.registerSigned(rival, earlier, open).Want(201)

	p.restart(t, "acme", p.relay.URL)
	wantNotFound(t, p.ask(p.reader, p.publish("earlier", 2).Naddr, 2))
	wantNotFound(t, p.show(p.reader, earlier))
	p.registerSigned(rival, p.alice.Post("earlier", 3), "null").Want(201)
	p.wantDialled(1)
}

func TestWrongRelaysAndAuthorsAreRefusedWithoutRepeatingThem(t *testing.T) {
	alice := nostrtest.Start(t).Author("alice")
	for cause, options := range map[string]keyset.Options{
		"wss://":      {Relays: []string{"https://127.0.0.1/secret"}},
		"password":    {Relays: []string{"wss://user:secret@127.0.0.1"}},
		"private key": {Authors: map[string]string{alice.Nsec: "acme"}},
		"not an npub": {Authors: map[string]string{alice.Npub[:50]: "acme"}},
		"one tenant":  {Authors: map[string]string{alice.Npub: "*"}},
		"two tenants": {Authors: map[string]string{alice.Npub: "acme", "nostr:" + alice.Npub: "other"}},
	} {
		err := servertest.New(t, nil, release.Config{}).Server.AddLane(t.Context(), options)
		if text := fmt.Sprint(err); !errors.Is(err, keyset.ErrInvalidOptions) || !strings.Contains(text, cause) ||
			strings.Contains(text, "/secret") || strings.Contains(text, ":secret") || strings.Contains(text, "nsec1") {
			t.Errorf("%s: %v", cause, err)
		}
	}
}
