package client_test

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/bridge"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release"
	"github.com/keyturn/keyturn/release/client"
)

const operator = servertest.OperatorToken

var (
	shop    = client.KeyFilter{Prefix: "shop"}
	errLost = errors.New("connection lost")
)

func only(user string) *posture.Policy {
	return &posture.Policy{Users: []posture.User{{UserID: user}}}
}

func newKeys(count int) (named []escrow.NamedKey, ids []string) {
	for i := range count {
		id := escrow.KeyID("shop", fmt.Sprintf("%05d", i))
		named, ids = append(named, escrow.NamedKey{ID: id, Key: escrow.NewKey()}), append(ids, id)
	}
	return named, ids
}

func wantKeys(t *testing.T, opener escrow.Opener, want []escrow.NamedKey) {
	t.Helper()
	_, ids := newKeys(len(want))
	got, err := opener.Open(t.Context(), ids)
	if !slices.EqualFunc(got, want, func(a escrow.Key, b escrow.NamedKey) bool { return a == b.Key }) {
		t.Fatalf("got %d keys, which are not the %d wanted, and the error %v", len(got), len(want), err)
	}
}

// An interceptor sees each request's URL and body, and sends it on by calling send.
type interceptor func(url, body string, send func() (*http.Response, error)) (*http.Response, error)

func (f interceptor) RoundTrip(r *http.Request) (*http.Response, error) {
	var body []byte
	if r.ContentLength > 0 {
		body = must.Get(io.ReadAll(must.Get(r.GetBody())))
	}
	return f(r.URL.RequestURI(), string(body), func() (*http.Response, error) {
		return http.DefaultTransport.RoundTrip(r)
	})
}

func through(s *servertest.InProcess, f interceptor) *client.Client {
	return must.Get(client.New(s.URL, operator, client.WithTransport(f)))
}

func loseAnswer(send func() (*http.Response, error)) (*http.Response, error) {
	if response, err := send(); err == nil {
		_ = response.Body.Close()
	}
	return nil, errLost
}

func answerWith(status int, code, message string) (*http.Response, error) {
	body := fmt.Sprintf(`{"error":{"code":%q,"message":%q}}`, code, message)
	return &http.Response{StatusCode: status, Body: io.NopCloser(strings.NewReader(body))}, nil
}

func TestPutSurvivesLostAnswersAndSendsItsPolicyOnce(t *testing.T) {
	s := servertest.New(t, nil, release.Config{})
	var withPolicy atomic.Int32
	c := through(s, func(_, body string, send func() (*http.Response, error)) (*http.Response, error) {
		if strings.Contains(body, `"repeat":true`) {
			return send()
		}
		if strings.Contains(body, `"policy"`) {
			withPolicy.Add(1)
		}
		return loseAnswer(send)
	})
	named, ids := newKeys(450)
	must.Succeed(t, c.Put(t.Context(), named, client.PutOptions{Policy: only("ann")}))
	wantKeys(t, s.Client(s.Token("ann", "client", "")), named)
	if _, err := s.Client(operator).Key(t.Context(), ids[449]); err == nil || withPolicy.Load() != 1 {
		t.Errorf("the policy was sent %d times, and the last key gave a stranger %v", withPolicy.Load(), err)
	}
	others, _ := newKeys(1)
	if err := c.Put(t.Context(), others, client.PutOptions{}); !errors.Is(err, client.ErrConflict) {
		t.Errorf("a repeat over another key gave %v", err)
	}
}

func TestARevocationThatOvertakesAWriteLeavesNoKey(t *testing.T) {
	named, _ := newKeys(1200)
	put := func(options client.PutOptions) func(*client.Client) error {
		return func(c *client.Client) error { return c.Put(t.Context(), named, options) }
	}
	replace := func(c *client.Client) error { return c.Replace(t.Context(), "shop", named, client.PutOptions{}) }
	for name, c := range map[string]struct {
		write  func(*client.Client) error
		before int32 // the request before which the revocation comes
	}{
		"reserved, first": {put(client.PutOptions{Reserved: true}), 1},
		"reserved, later": {put(client.PutOptions{Reserved: true}), 5},
		"plain":           {put(client.PutOptions{}), 2},
		"overwriting":     {put(client.PutOptions{Replace: true}), 5},
		"staging":         {replace, 5},
		"switching":       {replace, 14},
	} {
		s := servertest.New(t, nil, release.Config{})
		admin := s.Client(operator)
		must.Get(admin.NextEdition(t.Context(), "shop"))
		var seen atomic.Int32
		err := c.write(through(s, func(_, _ string, send func() (*http.Response, error)) (*http.Response, error) {
			if seen.Add(1) == c.before {
				must.Get(admin.DeletePrefix(t.Context(), "shop"))
			}
			return send()
		}))
		live := must.Get(client.Collect(admin.ListKeys(t.Context(), shop)))
		if !errors.Is(err, client.ErrConflict) || len(live) > 0 {
			t.Errorf("%s: got %v, and %d keys are live", name, err, len(live))
		}
	}
}

func TestARevokedIDKeepsItsPolicyInALaterBatch(t *testing.T) {
	s := servertest.New(t, nil, release.Config{})
	c := s.Client(operator)
	for _, policy := range []*posture.Policy{nil, only("operator")} {
		old, ids := newKeys(150)
		must.Succeed(t, c.Put(t.Context(), old[149:], client.PutOptions{Policy: only("ann")}))
		must.Get(c.Delete(t.Context(), ids[149]))
		named, _ := newKeys(150)
		must.Succeed(t, c.Put(t.Context(), named, client.PutOptions{Policy: policy}))
		if _, err := c.Key(t.Context(), ids[149]); (err == nil) != (policy != nil) {
			t.Errorf("after a put with the policy %v, the operator got %v", policy, err)
		}
		must.Get(c.DeletePrefix(t.Context(), "shop"))
	}
}

func TestReplaceIsAllOrNone(t *testing.T) {
	s := servertest.New(t, nil, release.Config{})
	old, _ := newKeys(250)
	must.Succeed(t, s.Client(operator).Put(t.Context(), old, client.PutOptions{}))
	named, ids := newKeys(250)
	failing := through(s, func(_, body string, send func() (*http.Response, error)) (*http.Response, error) {
		if strings.Contains(body, ids[249]) {
			return nil, errLost
		}
		return send()
	})
	err := failing.Replace(t.Context(), "shop", named, client.PutOptions{})
	if !errors.Is(err, client.ErrUnavailable) || errors.Is(err, client.ErrMaybeReplaced) {
		t.Fatalf("got %v", err)
	}
	wantKeys(t, s.Client(operator), old)

	var switches atomic.Int32
	giveUp := func() {}
	lossy := through(s, func(url, _ string, send func() (*http.Response, error)) (*http.Response, error) {
		if strings.HasSuffix(url, "/switch") && switches.Add(1) <= 4 { // all the attempts of one call
			giveUp()
			return loseAnswer(send)
		}
		return send()
	})
	must.Succeed(t, lossy.Replace(t.Context(), "shop", named, client.PutOptions{}))
	wantKeys(t, s.Client(operator), named)

	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	giveUp = cancel
	switches.Store(0)
	if err := lossy.Replace(ctx, "shop", old, client.PutOptions{}); !errors.Is(err, client.ErrMaybeReplaced) {
		t.Errorf("got %v", err)
	}
}

func TestARefusedOpenOrGrantUsesNoRelease(t *testing.T) {
	identity := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	other := ed25519.NewKeyFromSeed(bytes.Repeat([]byte{1}, ed25519.SeedSize))
	for _, to := range [][]string{nil, {bridge.DID(identity.Public().(ed25519.PublicKey))}} {
		c := servertest.New(t, nil, release.Config{}).Client(operator)
		named, ids := newKeys(1100)
		once := &posture.Policy{MaxReleases: new(int64(1))}
		must.Succeed(t, c.Put(t.Context(), named, client.PutOptions{Policy: once, To: to}))
		opener := escrow.Opener(c)
		if to != nil {
			opener = c.As(identity).(escrow.Opener)
			_, err := c.Grant(t.Context(), identity, []string{ids[0], "shop:missing"},
				[]string{bridge.DID(other.Public().(ed25519.PublicKey))})
			if !errors.Is(err, client.ErrNotFound) || !strings.Contains(err.Error(), "shop:missing") {
				t.Fatalf("the grant gave %v", err)
			}
		}
		_, err := opener.Open(t.Context(), append(ids, "shop:missing"))
		if refused, ok := errors.AsType[*escrow.RefusedError](err); !ok || refused.Index != len(ids) ||
			!errors.Is(err, client.ErrNotFound) {
			t.Fatalf("got %v", err)
		}
		wantKeys(t, opener, named)
	}
}

func TestAnOpenIsRepeatedOnlyIfItUsedNothing(t *testing.T) {
	for _, c := range []struct {
		status   int // 0 for no answer
		code     string
		attempts int32
	}{{0, "", 1}, {500, "internal", 1}, {502, "", 1}, {503, "", 1}, {503, "unavailable", 3}, {429, "", 3}} {
		api, attempts := answering(t, func(w http.ResponseWriter, _ int32) {
			switch {
			case c.status == 0:
				panic(http.ErrAbortHandler)
			case c.code == "":
				w.WriteHeader(c.status)
			default:
				refuse(w, c.status, c.code)
			}
		})
		_, err := api.Open(t.Context(), []string{"a"})
		if !errors.Is(err, client.ErrUnavailable) || attempts.Load() != c.attempts {
			t.Errorf("%+v: %v after %d attempts", c, err, attempts.Load())
		}
	}
}

// failsOnRelease is an audit log that breaks only once a release has been counted.
type failsOnRelease struct{}

func (failsOnRelease) Ready() error { return nil }
func (failsOnRelease) Record(_ context.Context, events []actors.Event) error {
	if events[0].Action == "release" {
		return errors.New("the disk is full")
	}
	return nil
}

func TestAnOpenThatFailsAfterCountingIsNotRepeated(t *testing.T) {
	runtime := must.Get(actors.Open(t.Context(), escrow.NewMemoryStore(), actors.Options{Auditor: failsOnRelease{}}))
	defer runtime.Close()
	server := httptest.NewServer(must.Get(release.New(runtime, release.Config{OperatorToken: operator})))
	defer server.Close()
	c := must.Get(client.New(server.URL, operator))
	named, ids := newKeys(1)
	must.Succeed(t, c.Put(t.Context(), named, client.PutOptions{Policy: &posture.Policy{MaxReleases: new(int64(9))}}))
	_, err := c.Open(t.Context(), ids)
	used := must.Get(client.Collect(c.ListKeys(t.Context(), shop)))[0].Releases
	if !errors.Is(err, client.ErrUnavailable) || used != 1 {
		t.Errorf("got %v, and %d releases are used", err, used)
	}
}

func TestAnOlderServerIsAskedOnlyWhatItKnows(t *testing.T) {
	s := servertest.New(t, nil, release.Config{})
	c := through(s, func(url, body string, send func() (*http.Response, error)) (*http.Response, error) {
		switch {
		case url == "/rcp/keys/open":
			return answerWith(404, "not_found", "not_found")
		case strings.Contains(url, "shared_policies"):
			return answerWith(400, "bad_request", `unknown query parameter "shared_policies"`)
		case strings.Contains(body, `"reserved"`), strings.Contains(body, `"follows"`):
			return answerWith(400, "bad_request", `unknown field "follows"`)
		}
		return send()
	})
	for _, reserved := range []bool{true, false} {
		named, ids := newKeys(250)
		must.Succeed(t, c.Put(t.Context(), named, client.PutOptions{Policy: only("operator"), Reserved: reserved}))
		wantKeys(t, c, named)
		_, err := c.Open(t.Context(), []string{ids[0], "shop:missing"})
		if refused, ok := errors.AsType[*escrow.RefusedError](err); !ok || refused.Index != 1 {
			t.Errorf("got %v", err)
		}
		listed := must.Get(client.Collect(c.ListKeys(t.Context(), shop)))
		if last := listed[249]; len(last.Policy.Users) != 1 || last.PolicyID != listed[0].PolicyID {
			t.Errorf("the last key is %+v", last)
		}
		must.Get(c.DeletePrefix(t.Context(), "shop"))
	}
}

func TestAListingGivesEachKeyItsPolicy(t *testing.T) {
	c := servertest.New(t, nil, release.Config{}).Client(operator)
	named, _ := newKeys(1500)
	must.Succeed(t, c.Put(t.Context(), named[:1200], client.PutOptions{Policy: only("ann")}))
	must.Succeed(t, c.Put(t.Context(), named[1200:], client.PutOptions{Policy: only("bob")}))
	wantUser := map[string]string{}
	for i, key := range named {
		if wantUser[key.ID] = "ann"; i >= 1200 {
			wantUser[key.ID] = "bob"
		}
	}
	got := must.Get(client.Collect(c.ListKeys(t.Context(), shop)))
	if len(got) != len(named) {
		t.Fatalf("got %d keys", len(got))
	}
	for _, key := range got {
		if users := key.Policy.Users; len(users) != 1 || users[0].UserID != wantUser[key.KeyID] {
			t.Fatalf("got %+v, want the user %q", key, wantUser[key.KeyID])
		}
	}
}
