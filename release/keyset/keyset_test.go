package keyset_test

import (
	"encoding/hex"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"
	"pgregory.net/rapid"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/release"
	"github.com/keyturn/keyturn/release/api"
	"github.com/keyturn/keyturn/release/keyset"
	"github.com/keyturn/keyturn/release/keyset/internal/nostr"
)

const (
	operator = servertest.OperatorToken
	someUUID = "123e4567-e89b-12d3-a456-426614174000"
	someKey  = "AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwdHh8="
	someSalt = "ICEiIyQlJicoKSorLC0uLzAxMjM0NTY3ODk6Ozw9Pj8="
)

type server struct{ *servertest.InProcess }

func start(t testing.TB, store escrow.Store, options keyset.Options) server {
	s := servertest.New(t, store, release.Config{})
	if err := s.Server.AddLane(t.Context(), options); err != nil {
		t.Fatal(err)
	}
	return server{s}
}

func bindings(key, salt string) keyset.Options {
	return keyset.Options{Getenv: func(name string) string {
		return map[string]string{"KEYTURN_BINDING_K": key, "KEYTURN_BINDING_S": salt}[name]
	}}
}

func (s server) register(token, id string, createdAt int64, more string) servertest.Response {
	return s.Call("POST", "/events", token, fmt.Sprintf(`{"uuid":%q,"created_at":%d%s}`, id, createdAt, more))
}

func (s server) add(id string, from int64, more string) servertest.Response {
	body := fmt.Sprintf(`{"keyset_id":%q,"active_from":%d%s}`, id, from, more)
	return s.Call("POST", "/admin/keysets", operator, body)
}

func (s server) ask(token, id string, createdAt ...int64) servertest.Response {
	query := api.EventQuery{ID: id}
	if len(createdAt) > 0 {
		query.CreatedAt = &createdAt[0]
	}
	return s.Call("POST", "/request-key", token, query)
}

func keyOf(response servertest.Response) (key api.EventKey) {
	response.Decode(&key)
	return key
}

func mentions(t *testing.T, response servertest.Response, status int, cause string) {
	t.Helper()
	if response.Status != status || !strings.Contains(response.Body, cause) {
		t.Errorf("got %d %s, want %d naming %q", response.Status, response.Body, status, cause)
	}
}

func TestDerivationVectorsAndBindings(t *testing.T) {
	store := escrow.NewMemoryStore()
	s := start(t, store, bindings(someKey, someSalt))
	s.Call("DELETE", "/admin/keysets/initial", operator, nil).Want(200)
	mentions(t, s.register(operator, someUUID, 0, ""), 409, "no keyset is active")
	mentions(t, s.add("own", 0, `,"key_binding":"NONE"`), 400, "KEYTURN_BINDING_NONE is not set")
	s.add("own", 0, `,"key_binding":"k","salt_binding":"S"`).Want(201)
	docs, _ := os.ReadFile("../../docs/reference/keysets.md")
	for createdAt, want := range map[int64]string{ // computed with OpenSSL
		0:          "352d61623974ba083bfd4d4345ec884a5186c9623c8a0d8f122acfb12a7391c0",
		1700000000: "2ea1978b4b41d34007000461c592d8116ae654db3dd76ff32088acdddcb86fe0",
	} {
		answer := s.register(operator, strings.ToUpper(someUUID), createdAt, `,"policy":{"max_releases":1}`)
		got := hex.EncodeToString(keyOf(answer.Want(201)).Key)
		if got != want || !strings.Contains(string(docs), want) {
			t.Errorf("at %d: derived %s; it and the docs must say %s", createdAt, got, want)
		}
	}
	stranger := s.Token("eve", "client", "other")
	for cause, options := range map[string]keyset.Options{
		"KEYTURN_BINDING_K is not set":  bindings("", someSalt),
		"KEYTURN_BINDING_S has changed": bindings(someKey, someKey),
	} {
		broken := start(t, store, options)
		mentions(t, broken.ask(operator, someUUID), 503, cause)
		mentions(t, broken.register(operator, uuid.NewString(), 5, ""), 503, cause)
		mentions(t, broken.Call("GET", "/admin/keysets", operator, nil), 200, cause)
		mentions(t, broken.ask(stranger, someUUID), 404, servertest.NotFound)
	}
	// None of that used up the one release, and another spelling is the same binding.
	respelled := "\ufeff" + strings.TrimRight(someKey, "=") + "\r\n"
	start(t, store, bindings(respelled, someSalt)).ask(operator, someUUID).Want(200)
}

func TestTheScheduleProtectsEvents(t *testing.T) {
	s := start(t, nil, keyset.Options{})
	mentions(t, s.Call("GET", "/admin/keysets", operator, nil), 200, `"keyset_id":"initial","active_from":0`)
	s.add("second", 100, "").Want(201)
	for createdAt, want := range map[int64]string{99: "initial", 100: "second", 150: "second"} {
		if got := keyOf(s.register(operator, uuid.NewString(), createdAt, "")).KeysetID; got != want {
			t.Errorf("an event at %d is under %q", createdAt, got)
		}
	}
	mentions(t, s.add("twin", 100, ""), 409, "already active")
	mentions(t, s.add("second", 500, ""), 409, "already a keyset")
	mentions(t, s.add("usurper", 150, ""), 409, "take over")
	mentions(t, s.Call("DELETE", "/admin/keysets/second", operator, nil), 409, "events are registered")
	s.add("third", 151, "").Want(201)
	mentions(t, s.Call("DELETE", "/admin/keysets/third", operator, nil), 200, `"deleted":1`)

	now := time.Now()
	mentions(t, s.add("ms", now.UnixMilli(), ""), 400, "milliseconds")
	mentions(t, s.register(operator, someUUID, now.UnixMilli(), ""), 400, "milliseconds")
	mentions(t, s.register(operator, someUUID, now.Unix()+3600, ""), 400, "ahead")
	s.register(operator, someUUID, now.Unix()+200, "").Want(201)
	mentions(t, s.Call("POST", "/admin/keysets", operator, `{"keyset_id":"soonest"}`), 201, fmt.Sprint(now.Unix()+201))
	s.Call("POST", "/admin/keysets", s.Token("ada", "admin", ""), `{"keyset_id":"x"}`).Want(403)
}

func TestRotationOnAnInterval(t *testing.T) {
	s := start(t, nil, keyset.Options{Rotate: time.Minute})
	period := time.Now().Unix()/60*60 + 120
	under := func(createdAt int64) string {
		return keyOf(s.register(operator, uuid.NewString(), createdAt, "").Want(201)).KeysetID
	}
	old, first, last, next := under(1000), under(period+5), under(period+59), under(period+60)
	if old != "initial" || first != "auto-"+time.Unix(period, 0).UTC().Format("20060102T150405Z") || last != first ||
		next == first {
		t.Errorf("got %s, %s, %s, %s", old, first, last, next)
	}
}

func TestVersionsAddressesAndRevocation(t *testing.T) {
	s := start(t, nil, keyset.Options{})
	engine, alice := s.Token("e", "engine", ""), s.Token("alice", "client", "")
	naddr, _ := nostr.Coordinate{Kind: 30023, Identifier: "post"}.Naddr()
	addressed := fmt.Sprintf(`,"naddr":%q`, naddr)
	newest := s.register(engine, someUUID, 20, addressed+`,"policy":{"users":["alice"]}`).Want(201).Body
	older := s.register(engine, someUUID, 10, `,"naddr":"nostr:`+strings.ToUpper(naddr)+`"`).Want(201).Body
	if s.ask(alice, someUUID).Body != newest || s.ask(alice, "nostr:"+naddr).Body != newest ||
		s.ask(alice, naddr, 10).Body != older || older == newest {
		t.Error("the wrong version was released")
	}
	mentions(t, s.ask(alice, someUUID, 15), 404, servertest.NotFound)
	s.Call("POST", "/rcp/key/"+someUUID, alice, nil).Want(404)
	s.Call("PUT", "/rcp/key/"+someUUID, engine, `{"key":"`+someKey+`"}`).Want(409)

	// Registering is no way round the policy.
	const open = `,"policy":{"tenants":["*"]}`
	mentions(t, s.register(engine, someUUID, 20, ""), 404, servertest.NotFound)
	mentions(t, s.register(engine, someUUID, 20, open), 404, servertest.NotFound)
	mentions(t, s.register(engine, someUUID, 30, open), 403, "only an admin")
	s.register(s.Token("e", "engine", "rival"), someUUID, 30, "").Want(403)
	granted := s.Token("alice", "engine", "")
	mentions(t, s.register(granted, someUUID, 20, addressed), 201, newest)
	mentions(t, s.register(granted, someUUID, 20, open), 409, "another policy")
	mentions(t, s.register(engine, uuid.NewString(), 30, addressed), 409, "naddr belongs")

	mentions(t, s.Call("DELETE", "/events/"+naddr, operator, nil), 200, `"deleted":1`)
	mentions(t, s.Call("DELETE", "/events/"+someUUID, operator, nil), 200, `"deleted":0`)
	mentions(t, s.register(operator, someUUID, 20, ""), 409, "revoked")
	mentions(t, s.register(operator, uuid.NewString(), 30, addressed), 409, "revoked")
	s.ask(alice, naddr).Want(404)
	s.ask(alice, someUUID, 10).Want(404)
}

func TestASuspendedEventGivesOnlyANewVersionsKey(t *testing.T) {
	s := start(t, nil, keyset.Options{})
	s.register(operator, someUUID, 10, "").Want(201)
	s.Call("POST", "/rcp/keys/suspend?prefix="+someUUID, operator, nil).Want(200)
	added := s.register(operator, someUUID, 20, "").Want(201).Body
	s.register(operator, someUUID, 10, "").Want(404)
	s.register(operator, someUUID, 20, "").Want(404)
	s.ask(operator, someUUID).Want(404)
	s.Call("POST", "/rcp/keys/resume?prefix="+someUUID, operator, nil).Want(200)
	mentions(t, s.ask(operator, someUUID), 200, added)
}

func TestASignedEventRegisters(t *testing.T) {
	s := start(t, nil, keyset.Options{})
	signed, _ := os.ReadFile("internal/nostr/testdata/signed.json")
	key := keyOf(s.Call("POST", "/events", operator, `{"event":`+string(signed)+`}`).Want(201))
	coordinate, _ := nostr.ParseNaddr(key.Naddr)
	if key.CreatedAt != 1700000000 || key.UUID != coordinate.UUID() || coordinate.Identifier != "été" {
		t.Errorf("registered %+v", key)
	}
	edited := strings.Replace(string(signed), "line", "edit", 1)
	mentions(t, s.Call("POST", "/events", operator, `{"event":`+edited+`}`), 400, "id is not the hash")
}

// activeAt returns the keyset that the listed schedule has for a time.
func (s server) activeAt(t int64) (id string) {
	var schedule api.KeysetSchedule
	s.Call("GET", "/admin/keysets", operator, nil).Decode(&schedule)
	for _, k := range schedule.Keysets {
		if k.ActiveFrom <= t {
			id = k.KeysetID
		}
	}
	return id
}

func TestNoAcceptedOperationChangesAKey(t *testing.T) {
	ids := []string{uuid.NewString(), uuid.NewString(), uuid.NewString()}
	rapid.Check(t, func(r *rapid.T) {
		s := start(t, nil, keyset.Options{})
		type version struct {
			id string
			at int64
		}
		given := map[version]string{}
		times, names := rapid.Int64Range(0, 12), rapid.SampledFrom([]string{"initial", "a", "b", "c"})
		for range rapid.IntRange(1, 20).Draw(r, "steps") {
			switch rapid.IntRange(0, 2).Draw(r, "operation") {
			case 0:
				s.add(names.Draw(r, "name"), times.Draw(r, "from"), "")
			case 1:
				s.Call("DELETE", "/admin/keysets/"+names.Draw(r, "name"), operator, nil)
			default:
				v := version{rapid.SampledFrom(ids).Draw(r, "uuid"), times.Draw(r, "created_at")}
				if response := s.register(operator, v.id, v.at, ""); response.Status == 201 && given[v] == "" {
					given[v] = response.Body
				}
			}
		}
		for v, want := range given {
			if got := s.ask(operator, v.id, v.at); got.Body != want || keyOf(got).KeysetID != s.activeAt(v.at) {
				r.Fatalf("%v was given %s, and is now %s under a schedule that says %s",
					v, want, got.Body, s.activeAt(v.at))
			}
		}
	})
}
