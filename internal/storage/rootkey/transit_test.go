package rootkey_test

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/keyturn/keyturn/escrow/atrest"
	"github.com/keyturn/keyturn/internal/storage/rootkey"
	"github.com/keyturn/keyturn/internal/testkit/transittest"
)

func transit(t *testing.T, config rootkey.TransitConfig) rootkey.Source {
	t.Helper()
	root, err := rootkey.NewTransit(config)
	if err != nil {
		t.Fatal(err)
	}
	return root
}

func TestTransit(t *testing.T) {
	transittest.Each(t, func(t *testing.T, engine transittest.Engine) {
		root := transit(t, rootkey.TransitConfig{URL: engine.URL, Key: "keyturn", Token: engine.Token})
		first, second := wrapsAcrossVersions(t, root)
		if rootkey.IDOf(first) != "v1" || rootkey.IDOf(second) != "v2" {
			t.Errorf("versions %q and %q", rootkey.IDOf(first), rootkey.IDOf(second))
		}

		for _, config := range []rootkey.TransitConfig{
			{URL: engine.URL + "/", Key: "transit/keyturn", TokenFile: save(t, "\ufeff"+engine.Token+"\r\n")},
			{URL: engine.URL, Key: "keyturn", RoleID: engine.RoleID, SecretIDFile: save(t, engine.SecretID+"\n")},
		} {
			expectUnwraps(t, transit(t, config), first)
		}

		other := transit(t, rootkey.TransitConfig{URL: engine.URL, Key: "other", Token: engine.Token})
		for _, wrong := range []atrest.RootKey{other, newFile(t)} {
			if _, err := wrong.Unwrap(t.Context(), first); !errors.Is(err, atrest.ErrWrongRootKey) {
				t.Errorf("%v: got %v, want ErrWrongRootKey", wrong, err)
			}
		}

		for want, config := range map[string]rootkey.TransitConfig{
			"403, permission denied": {URL: engine.URL, Key: "keyturn", Token: "s.withdrawn"},
			"AppRole could not sign in": {URL: engine.URL, Key: "keyturn", RoleID: engine.RoleID,
				SecretIDFile: save(t, "withdrawn")},
		} {
			_, err := transit(t, config).Unwrap(t.Context(), first)
			if text := fmt.Sprint(err); !strings.Contains(text, want) ||
				strings.Contains(text, "withdrawn") || errors.Is(err, atrest.ErrWrongRootKey) {
				t.Errorf("got %v, want %q", err, want)
			}
		}
	})
}

func TestTransitKeepsSecretsFromOtherServers(t *testing.T) {
	var followed atomic.Bool
	elsewhere := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { followed.Store(true) }))
	defer elsewhere.Close()
	t.Setenv("VAULT_AGENT_ADDR", elsewhere.URL)
	for name, handler := range map[string]http.HandlerFunc{
		"a redirect": func(w http.ResponseWriter, r *http.Request) {
			http.Redirect(w, r, elsewhere.URL, http.StatusTemporaryRedirect)
		},
		"a page that repeats the request": func(w http.ResponseWriter, r *http.Request) {
			body, _ := io.ReadAll(r.Body)
			http.Error(w, fmt.Sprint("blocked: ", r.Header, string(body)), http.StatusForbidden)
		},
		"an empty answer": func(http.ResponseWriter, *http.Request) {},
	} {
		server := httptest.NewServer(handler)
		root := transit(t, rootkey.TransitConfig{URL: server.URL, Key: "keyturn", Token: "s.hidden"})
		_, err := root.Wrap(t.Context(), []byte("secret"))
		if text := fmt.Sprint(err, root); err == nil || followed.Load() ||
			strings.Contains(text, "hidden") || strings.Contains(text, "c2VjcmV0") {
			t.Errorf("%s: followed %v, error %v", name, followed.Load(), err)
		}
		if err := root.Add(t.Context()); name == "a redirect" && err == nil {
			t.Error("a redirect passed for a rotation")
		}
		server.Close()
	}
}

func TestTransitConfigIsChecked(t *testing.T) {
	const local = "http://127.0.0.1:1"
	for want, config := range map[string]rootkey.TransitConfig{
		"needs a URL":   {URL: "bao:8200", Key: "k", Token: "t"},
		"must be https": {URL: "http://bao.invalid", Key: "k", Token: "t"},
		"no name":       {URL: local, Key: "/", Token: "t"},
		"needs a token": {URL: local, Key: "k"},
		"needs both":    {URL: local, Key: "k", RoleID: "r"},
		"CA file":       {URL: local, Key: "k", Token: "t", CAFile: save(t, "no certificate")},
	} {
		if _, err := rootkey.NewTransit(config); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestTransitAlwaysChecksTheCertificate(t *testing.T) {
	var reached atomic.Bool
	untrusted := httptest.NewTLSServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {
		reached.Store(true)
	}))
	defer untrusted.Close()
	t.Setenv("VAULT_SKIP_VERIFY", "true")
	_, err := transit(t, rootkey.TransitConfig{URL: untrusted.URL, Key: "keyturn", Token: "t"}).
		Wrap(t.Context(), []byte("secret"))
	if reached.Load() || !strings.Contains(fmt.Sprint(err), "certificate") {
		t.Errorf("reached %v, error %v", reached.Load(), err)
	}
}
