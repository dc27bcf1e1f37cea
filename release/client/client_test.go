package client_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/release"
	"github.com/keyturn/keyturn/release/client"
)

func TestManyKeysGoInBatchesAndStopAtTheFirstFailure(t *testing.T) {
	c := servertest.New(t, nil, release.Config{}).Client(servertest.OperatorToken)
	var paths, ids []string
	for i := range 2500 {
		paths = append(paths, fmt.Sprint(i, strings.Repeat("x", i%2*5000))) // more than one body's worth
	}
	minted, err := c.KeyFunc("shop", client.PutOptions{})(t.Context(), paths)
	if err != nil {
		t.Fatal(err)
	}
	for _, key := range minted {
		ids = append(ids, key.ID)
	}
	if deleted, err := c.Delete(t.Context(), ids[2100]); !deleted || err != nil {
		t.Fatal(deleted, err)
	}
	keys, err := c.Keys(t.Context(), ids)
	if len(keys) != 2100 || !errors.Is(err, client.ErrNotFound) {
		t.Fatalf("%d keys, then %v", len(keys), err)
	}
	for i, key := range keys {
		if key != minted[i].Key {
			t.Fatalf("key %d is not the one that was put", i)
		}
	}
	if err := c.Put(t.Context(), minted[:1], client.PutOptions{}); !errors.Is(err, client.ErrConflict) {
		t.Errorf("putting over a key: %v", err)
	}
	if deleted, err := c.DeletePrefix(t.Context(), "shop"); deleted != 2499 || err != nil {
		t.Errorf("deleted %d: %v", deleted, err)
	}
}

func answering(t *testing.T, answer func(w http.ResponseWriter, attempt int32)) (*client.Client, *atomic.Int32) {
	attempts := new(atomic.Int32)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		answer(w, attempts.Add(1))
	}))
	t.Cleanup(server.Close)
	c, err := client.New(server.URL, "TOKEN", client.WithAttempts(3))
	if err != nil {
		t.Fatal(err)
	}
	return c, attempts
}

func refuse(w http.ResponseWriter, status int, code string) {
	w.WriteHeader(status)
	_, _ = fmt.Fprintf(w, `{"error":{"code":%q,"message":"m\u001b","retryable":%t}}`, code, status >= 429)
}

func TestOnlyRetryableErrorsAreRetried(t *testing.T) {
	for _, c := range []struct {
		status   int
		code     string
		want     error
		attempts int32
	}{
		{401, "unauthorized", client.ErrUnauthorized, 1}, {403, "forbidden", client.ErrForbidden, 1},
		{404, "not_found", escrow.ErrNoSuchKey, 1}, {400, "bad_request", client.ErrBadRequest, 1},
		{429, "unavailable", client.ErrUnavailable, 3}, {500, "internal", client.ErrUnavailable, 3},
		{502, "", client.ErrUnavailable, 3},
	} {
		api, attempts := answering(t, func(w http.ResponseWriter, _ int32) { refuse(w, c.status, c.code) })
		err := api.Do(t.Context(), http.MethodPost, "/rcp/key/a", nil, nil)
		if !errors.Is(err, c.want) || attempts.Load() != c.attempts || strings.Contains(err.Error(), "\x1b") {
			t.Errorf("%d: %q after %d attempts", c.status, err, attempts.Load())
		}
	}
}

func TestAReleaseThatMayHaveArrivedIsNotRepeated(t *testing.T) {
	c, attempts := answering(t, func(http.ResponseWriter, int32) { panic(http.ErrAbortHandler) })
	if _, err := c.Key(t.Context(), "a"); !errors.Is(err, client.ErrUnavailable) || attempts.Load() != 1 {
		t.Errorf("%v after %d attempts", err, attempts.Load())
	}
}

func TestCancellingEndsTheBackoff(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	c, attempts := answering(t, func(w http.ResponseWriter, _ int32) { refuse(w, 503, "unavailable"); cancel() })
	if _, err := c.Key(ctx, "a"); !errors.Is(err, context.Canceled) || attempts.Load() != 1 {
		t.Errorf("%v after %d attempts", err, attempts.Load())
	}
}

func TestTheTokenGoesOnlyWhereItWasPointed(t *testing.T) {
	elsewhere, reached := answering(t, func(http.ResponseWriter, int32) {})
	c, _ := answering(t, func(w http.ResponseWriter, _ int32) {
		w.Header().Set("Location", elsewhere.URL())
		w.WriteHeader(http.StatusTemporaryRedirect)
	})
	if _, err := c.Key(t.Context(), "a"); err == nil || !strings.Contains(err.Error(), "redirect") ||
		reached.Load() != 0 {
		t.Errorf("%v; the other server got %d requests", err, reached.Load())
	}
	for _, url := range []string{"http://keys.example.com", "http://LOCALHOST"} {
		if _, err := client.New(url, "TOKEN"); !errors.Is(err, client.ErrPlainHTTP) {
			t.Errorf("%s: %v", url, err)
		}
	}
	if printed := fmt.Sprintf("%v %+v %#v", c, c, *c); strings.Contains(printed, "TOKEN") {
		t.Errorf("printed as %s", printed)
	}
}

func TestAnotherServersPageIsNoEscrow(t *testing.T) {
	c, _ := answering(t, func(w http.ResponseWriter, _ int32) { _, _ = fmt.Fprint(w, "<h1>Sign in</h1>") })
	if err := c.Put(t.Context(), []escrow.NamedKey{{ID: "a"}}, client.PutOptions{}); err == nil {
		t.Error("the keys count as escrowed")
	}
}
