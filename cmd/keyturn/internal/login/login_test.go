package login

import (
	"encoding/json"
	"fmt"
	"net"
	"net/url"
	"os"
	"strings"
	"testing"
	"time"

	"golang.org/x/oauth2"

	"github.com/keyturn/keyturn/internal/testkit/idptest"
	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/release/api"
)

func TestTheBrowsersAnswerIsChecked(t *testing.T) {
	w, p := newStandIn(t)
	for answer, want := range map[string]string{
		"code=good": "<nil>", "code=good&iss=" + w.url: "<nil>", "code=bad": "invalid_grant", "": "no code",
		"code=good&iss=https://other.example": "the answer came from", "error=access_denied": "access_denied",
	} {
		err := p.SignInByBrowser(t.Context(), func(address, _ string) {
			asked := must.Get(url.Parse(address)).Query()
			browser := servertest.API{T: t, URL: asked.Get("redirect_uri")}
			browser.Call("GET", "?code=good", "", nil).Want(400)
			browser.Call("GET", "?state=another&error=access_denied", "", nil).Want(400)
			browser.Call("GET", "?state="+asked.Get("state")+"&"+answer, "", nil).Want(200)
		})
		if !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s: got %v, want %s", answer, err, want)
		}
	}
	w.wantIssued(t, 2)
}

func TestAnAnswerNeedsTheIssuerThatItsProviderPromises(t *testing.T) {
	w, p := newStandIn(t)
	p.Provider.SendsIssuer = true
	for issuer, want := range map[string]string{"": "has no iss", "&iss=": "has no iss", "&iss=" + w.url: "<nil>"} {
		err := p.SignInByBrowser(t.Context(), func(address, _ string) {
			asked := must.Get(url.Parse(address)).Query()
			browser := servertest.API{T: t, URL: asked.Get("redirect_uri")}
			browser.Call("GET", "?code=good&state="+asked.Get("state")+issuer, "", nil).Want(200)
		})
		if !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%q: got %v, want %s", issuer, err, want)
		}
	}
	w.wantIssued(t, 1)
}

func TestTheRedirectURLIsPlainLoopbackAndKeepsItsPort(t *testing.T) {
	_, p := newStandIn(t)
	taken := must.Get(net.Listen("tcp", "127.0.0.1:0"))
	defer taken.Close()
	for address, want := range map[string]string{
		"http://" + taken.Addr().String(): "cannot wait for the browser", "https://127.0.0.1/callback": "on loopback",
	} {
		p.Provider.RedirectURL = address
		err := p.SignInByBrowser(t.Context(), func(string, string) { t.Fatal("the browser was opened") })
		if !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s: got %v", address, err)
		}
	}
}

func TestAProvidersAddressesNeedTLS(t *testing.T) {
	for _, c := range []struct {
		server, address string
		ok              bool
	}{
		{"https://keys.example", "https://id.example/a", true},
		{"http://127.0.0.1:1", "http://127.0.0.1:2/a", true},
		{"https://keys.example", "http://127.0.0.1:2/a", false},
		{"http://127.0.0.1:1", "http://id.example/a", false},
		{"https://keys.example", "file:///a", false},
		{"https://keys.example", "", false},
	} {
		provider := &api.LoginProvider{AuthorizationURL: c.address, TokenURL: "https://id.example/t"}
		if err := (&Profile{Saved: Saved{URL: c.server, Provider: provider}}).CheckProvider(); (err == nil) != c.ok {
			t.Errorf("%+v: got %v", c, err)
		}
	}
}

func TestATokensLifeIgnoresTheProvidersClock(t *testing.T) {
	p := &Profile{Saved: Saved{Provider: &api.LoginProvider{Audience: idptest.Audience}}}
	token := idptest.HS256("secret", "ann", idptest.Claims{"iat": 1e9, "exp": 1e9 + 7200})
	for want, expiry := range map[time.Duration]time.Time{2 * time.Hour: {}, time.Hour: time.Now().Add(time.Hour)} {
		must.Succeed(t, p.keep(&oauth2.Token{AccessToken: token, Expiry: expiry}))
		if time.Until(p.ExpiresAt).Round(time.Hour) != want || p.ExpiresAt.Sub(p.RenewAt) != renewMargin {
			t.Errorf("it is renewed at %v and ends at %v, want an end in %v", p.RenewAt, p.ExpiresAt, want)
		}
	}
}

func TestOneServerHasSeveralSpellings(t *testing.T) {
	p := &Profile{Saved: Saved{URL: "https://keys.example/a"}}
	for address, want := range map[string]bool{
		"HTTPS://Keys.Example:443/a/": true, "http://keys.example/a": false, "https://keys.example:8443/a": false,
		"https://keys.example": false, "https://keys.example/a/b": false, "https://keys.example.org/a": false,
	} {
		if p.IsFor(address) != want {
			t.Errorf("%s: want %v", address, want)
		}
	}
}

func TestAnEditedProfileIsReadOrItsFaultNamed(t *testing.T) {
	newStandIn(t)
	const members = `"url": "https://keys.example",` + "\r\n" + `"token": "hunter2"`
	for text, want := range map[string]string{
		"\ufeff{" + members + `, "note": 1}` + "\u00a0": "<nil>",
		"{" + members + ",}":                            "line 2 is not valid JSON",
		"":                                              "line 1 is not valid JSON",
		"{" + members + `, "ca": 1}`:                    `its "ca" has the wrong type`,
		"{" + members + `, "version": 2}`:               "a newer keyturn",
		"{" + members + `, "refresh_token": "hunter2"}`: "missing or malformed",
		"{" + members + `, "renew_at": "hunter2"}`:      "is damaged",
	} {
		must.Succeed(t, os.WriteFile(must.Get(pathOf(DefaultName)), []byte(text), 0o600))
		_, err := Load(DefaultName)
		if got := fmt.Sprint(err); !strings.Contains(got, want) || strings.Contains(got, "hunter2") {
			t.Errorf("%s: got %s, want %s", text, got, want)
		}
	}
}

func FuzzSavedLogin(f *testing.F) {
	f.Add(`{"version":1,"url":"https://a.example","token":"SECRET","refresh_token":"SECRET","provider":{}}`)
	f.Add("{\n\"token\":SECRET")
	f.Add(`{"renew_at":"SECRET"}`)
	f.Fuzz(func(t *testing.T, text string) {
		var p, again Profile
		if err := p.decode(text); err != nil {
			if strings.Contains(err.Error(), "SECRET") {
				t.Errorf("the error quotes the file: %v", err)
			}
			return
		}
		saved, err := json.Marshal(p.Saved)
		if err == nil && (again.decode(string(saved)) != nil || again.Token != p.Token || !again.IsFor(p.URL)) {
			t.Errorf("%s does not read back", saved)
		}
	})
}
