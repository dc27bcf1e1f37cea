package release_test

import (
	"bytes"
	"errors"
	"log/slog"
	"net/http"
	"net/netip"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/release"
)

const operator = servertest.OperatorToken

func TestAPanicIsAnEnvelopeAndItsValueIsNotLogged(t *testing.T) {
	var log bytes.Buffer
	s := servertest.New(t, nil, release.Config{Logger: slog.New(slog.NewTextHandler(&log, nil))})
	boom := release.Route{Method: "GET", Path: "/boom", Handle: func(*release.Call) error { panic("SECRET") }}
	s.Server.Mount(release.RouteSet{Routes: []release.Route{boom}})
	body := s.Call("GET", "/boom", "", nil).Want(500).Body
	if body != `{"error":{"code":"internal","message":"internal error","retryable":true}}` ||
		strings.Contains(log.String(), "SECRET") {
		t.Errorf("answered %s, logged %s", body, log.String())
	}
}

func TestAnAbortedAnswerIsCutShortAndLogsNoError(t *testing.T) {
	var log bytes.Buffer
	s := servertest.New(t, nil, release.Config{Logger: slog.New(slog.NewTextHandler(&log, nil))})
	half := release.Route{Method: "GET", Path: "/half", Handle: func(call *release.Call) error {
		_, _ = call.Echo.Response().Write(make([]byte, 1<<16))
		panic(http.ErrAbortHandler)
	}}
	s.Server.Mount(release.RouteSet{Routes: []release.Route{half}})
	if _, err := s.Try("GET", "/half", "", nil); err == nil || strings.Contains(log.String(), "ERROR") {
		t.Errorf("the answer ends with %v, and the log has %s", err, log.String())
	}
}

func TestWithoutAuditOnlyRevocationWorks(t *testing.T) {
	s := servertest.New(t, nil, release.Config{})
	s.Put(operator, "once", `{"max_releases":1}`)
	s.Put(operator, "gone", "")
	s.Audit.Break(errors.New("disk full"))
	if after := s.Call("POST", "/rcp/key/once", operator, nil).Want(503).Header.Get("Retry-After"); after == "" {
		t.Error("no Retry-After")
	}
	s.Call("POST", "/rcp/keys/mint", operator, `{"prefix":"p","paths":["a"]}`).Want(503)
	s.Call("GET", "/ready", "", nil).Want(503)
	s.Call("DELETE", "/rcp/key/gone", operator, nil).Want(200)
	s.Call("PUT", "/admin/blocks/mallory", operator, nil).Want(204)
	s.Audit.Break(nil)
	s.Call("POST", "/rcp/key/once", operator, nil).Want(200)
	s.Call("POST", "/rcp/key/gone", operator, nil).Want(404)
}

func TestTheAuditTrailHasTheTrueReason(t *testing.T) {
	s := servertest.New(t, nil, release.Config{})
	bob := s.Token("bob", "client", "")
	s.Put(operator, "shop:a", `{"users":["alice"]}`)
	s.Call("POST", "/rcp/key/shop:a", "", nil)
	s.Call("POST", "/rcp/key/shop:a", bob, nil)
	s.Call("DELETE", "/rcp/key/shop:a", bob, nil)
	s.Call("DELETE", "/rcp/keys?prefix=shop", operator, nil)
	last := s.Call("POST", "/rcp/key/shop:a", bob, nil)
	var got []string
	events := s.Audit.Events()[1:]
	for _, e := range events {
		got = append(got,
			strings.Join([]string{e.User, e.Action, e.KeyID, string(e.Outcome), string(e.Reason), e.Revoked}, ","))
	}
	want := "operator,put,shop:a,done,, ,release,shop:a,refused,anonymous, bob,release,shop:a,refused,not_granted, " +
		"bob,revoke,shop:a,refused,role_too_low, operator,revoke,shop:a,done,,key/shop:a " +
		"bob,release,shop:a,refused,revoked,"
	if strings.Join(got, " ") != want || events[len(events)-1].RequestID != last.Header.Get("X-Request-Id") {
		t.Errorf("got %q", got)
	}
}

func TestARepeatedRevocationCanBeReplayedIfTheFirstLineWasLost(t *testing.T) {
	s := servertest.New(t, nil, release.Config{})
	s.Put(operator, "shop:a", "")
	s.Audit.Break(errors.New("the process died here"))
	s.Call("DELETE", "/rcp/key/shop:a", operator, nil).Want(200)
	s.Audit.Break(nil)
	s.Call("DELETE", "/rcp/key/shop:a", operator, nil).Want(200)
	if events := s.Audit.Events(); events[len(events)-1].Revoked != "key/shop:a" {
		t.Errorf("the last line is %+v", events[len(events)-1])
	}
}

func forwarded(s *servertest.InProcess, hops string) (servertest.Response, actors.Event) {
	request, _ := http.NewRequest(http.MethodPost, s.URL+"/rcp/key/a", nil)
	request.Header.Set("X-Forwarded-For", hops)
	response, err := s.Send(request)
	if err != nil {
		s.T.Fatal(err)
	}
	events := s.Audit.Events()
	return response, events[len(events)-1]
}

func TestForwardedAddressesCountOnlyBehindAProxy(t *testing.T) {
	trusting := func(networks ...string) release.Config {
		config := release.Config{BehindProxy: true}
		for _, network := range networks {
			config.TrustedProxies = append(config.TrustedProxies, netip.MustParsePrefix(network))
		}
		return config
	}
	for _, c := range []struct {
		config release.Config
		want   string
	}{
		{release.Config{}, "127.0.0.1"},
		{trusting(), "192.0.2.3"},
		{trusting("192.0.2.3/32"), "127.0.0.1"},
		{trusting("127.0.0.0/8", "192.0.2.3/32"), "192.0.2.2"},
	} {
		_, event := forwarded(servertest.New(t, nil, c.config), "192.0.2.1, 192.0.2.2, 192.0.2.3")
		if event.Address != c.want {
			t.Errorf("%v: got %s, want %s", c.config.TrustedProxies, event.Address, c.want)
		}
	}
}

func TestRateLimitsHoldEachCallerAndAddressApart(t *testing.T) {
	s := servertest.New(t, nil, release.Config{CallerRate: 0.001})
	alice, again, bob := s.Token("alice", "client", ""), s.Token("alice", "client", ""), s.Token("bob", "client", "")
	s.Call("POST", "/rcp/key/a", alice, nil).Want(404)
	if body := s.Call("POST", "/rcp/key/a", again, nil).Want(429).Body; !strings.Contains(body, `"retryable":true`) {
		t.Errorf("answered %s", body)
	}
	s.Call("POST", "/rcp/key/a", bob, nil).Want(404)

	s = servertest.New(t, nil, release.Config{AddressRate: 0.001, BehindProxy: true})
	for i, c := range []struct {
		address string
		status  int
	}{{"192.0.2.1", 401}, {"192.0.2.1", 429}, {"192.0.2.2", 401}, {"2001:db8::1", 401}, {"2001:db8::2", 429}} {
		if response, _ := forwarded(s, c.address); response.Status != c.status {
			t.Errorf("request %d: got %d, want %d", i, response.Status, c.status)
		}
	}
	s.Call("GET", "/health", "", nil).Want(200)
}
