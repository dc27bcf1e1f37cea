package test

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"golang.org/x/oauth2"

	"github.com/keyturn/keyturn/internal/testkit/idptest"
	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
)

// A providerShape is what one identity provider wants and gives. In its JSON, ISSUER is the stand-in's address.
type providerShape struct {
	// issuer is the path of the discovered issuer, and supported its scopes_supported.
	issuer, supported string
	// wants are parameters that the authorization request must have. Without any, nobody signs in there.
	wants, secret string
	// renewScope is the scope that a refresh must name.
	renewScope string
	// access and id are the claims of its tokens. Empty claims give an opaque token.
	access, id string
	// who is what whoami must say.
	who string
	// flags are those that only the stand-in needs.
	flags []string
}

var providerShapes = map[string]providerShape{
	"Entra": {
		issuer: "/TENANT/v2.0", supported: "openid profile email offline_access",
		wants:      "scope=openid+api://CLIENT/keys+offline_access&prompt=select_account",
		renewScope: "openid api://CLIENT/keys offline_access",
		access: `{"iss":"ISSUER/TENANT/v2.0","aud":"CLIENT","azp":"CLIENT","tid":"TENANT","sub":"MF4f-ggW",
			"scp":"keys","roles":["Admin"],"ver":"2.0"}`,
		id:  `{"iss":"ISSUER/TENANT/v2.0","aud":"CLIENT","tid":"TENANT","sub":"MF4f-ggW","ver":"2.0"}`,
		who: "MF4f-ggW (role admin, tenant default)",
	},
	"Entra, many organizations": {
		issuer: "/{tenantid}/v2.0", supported: "openid profile email offline_access",
		wants:  "scope=openid+profile+offline_access&prompt=select_account",
		access: `{"iss":"https://sts.windows.net/72f9-88bf/","aud":"00000003-0000-0000-c000-000000000000","sub":"x"}`,
		id: `{"iss":"ISSUER/72f9-88bf/v2.0","aud":"CLIENT","tid":"72f9-88bf","sub":"MF4f-ggW","roles":["engine"],
			"ver":"2.0"}`,
		who: "MF4f-ggW (role engine, tenant 72f9-88bf)",
	},
	"Google": {
		supported: "openid email profile", wants: "scope=openid+email&access_type=offline", secret: "public",
		id: `{"iss":"accounts.google.com","aud":"CLIENT","azp":"CLIENT","sub":"107691503500061507151",
			"hd":"acme.example","email":"ann@acme.example","email_verified":true}`,
		who:   "107691503500061507151 (role client, tenant acme.example)",
		flags: []string{"--jwt-issuer", "https://accounts.google.com"},
	},
	"Cognito": {
		issuer: "/POOL", supported: "openid email phone profile", wants: "scope=openid&prompt=",
		access: `{"iss":"ISSUER/POOL","aud":null,"client_id":"CLIENT","token_use":"access","sub":"9119-2d26",
			"cognito:groups":["staff","engine"],"scope":"openid","username":"ann"}`,
		id:  `{"iss":"ISSUER/POOL","aud":"CLIENT","token_use":"id","sub":"9119-2d26","cognito:username":"ann"}`,
		who: "9119-2d26 (role engine, tenant default)",
	},
	"Keycloak": {
		issuer: "/realms/REALM", supported: "openid offline_access organization",
		wants: "scope=openid+organization+offline_access",
		access: `{"iss":"ISSUER/realms/REALM","aud":["CLIENT","account"],"azp":"CLIENT","typ":"Bearer","sub":"5f1c",
			"organization":{"acme":{"id":"a56b"}},"realm_access":{"roles":["offline_access"]},
			"resource_access":{"CLIENT":{"roles":["admin"]},"account":{"roles":["view-profile"]}}}`,
		id:  `{"iss":"ISSUER/realms/REALM","aud":"CLIENT","typ":"ID","sub":"5f1c","organization":["acme"]}`,
		who: "5f1c (role admin, tenant acme)",
	},
	"Auth0": {
		issuer: "/", supported: "openid profile offline_access", wants: "scope=openid+offline_access&audience=API",
		access: `{"iss":"ISSUER/","aud":["API","ISSUER/userinfo"],"azp":"CLIENT","sub":"auth0|64f0",
			"org_id":"org_9ybs","permissions":["engine"],"scope":"openid offline_access"}`,
		id:  `{"iss":"ISSUER/","aud":"CLIENT","sub":"auth0|64f0","org_id":"org_9ybs"}`,
		who: "auth0|64f0 (role engine, tenant org_9ybs)",
	},
	"Okta": {
		issuer: "/oauth2/default", supported: "openid profile offline_access", wants: "scope=openid+offline_access",
		access: `{"ver":1,"iss":"ISSUER/oauth2/default","aud":"api://default","cid":"CLIENT","uid":"00uix",
			"sub":"ann@acme.example","scp":["openid","offline_access"],"groups":["Everyone","admin"]}`,
		id:  `{"ver":1,"iss":"ISSUER/oauth2/default","aud":"CLIENT","sub":"00uix"}`,
		who: "ann@acme.example (role admin, tenant default)",
	},
	"GitHub Actions": {
		id: `{"iss":"ISSUER","aud":"keyturn","sub":"repo:acme/shop:ref:refs/heads/main","repository":"acme/shop",
			"repository_owner":"acme","repository_owner_id":"65","event_name":"push"}`,
		who: "repo:acme/shop:ref:refs/heads/main (role client, tenant 65)",
	},
	"Kubernetes": {
		id: `{"iss":"ISSUER","aud":["keyturn"],"sub":"system:serviceaccount:shop:reader",
			"kubernetes.io":{"namespace":"shop","pod":{"name":"web-0"},"serviceaccount":{"name":"reader"}}}`,
		who: "system:serviceaccount:shop:reader (role client, tenant shop)",
	},
}

var providerRow = regexp.MustCompile("(?m)^\\| ([^|`]+) \\| `--oidc-issuer https://[^/ ]+([^`]*)` \\| (\\w+)")

// TestTheDocumentedFlagsForEachProvider signs in under each row of the table, with the provider's host on loopback.
func TestTheDocumentedFlagsForEachProvider(t *testing.T) {
	t.Parallel()
	rows := providerRow.FindAllStringSubmatch(string(must.Get(os.ReadFile("../docs/reference/authentication.md"))), -1)
	wantValue(t, len(rows), len(providerShapes))
	for _, row := range rows {
		t.Run(row[1], func(t *testing.T) {
			shape, provider, home := providerShapes[row[1]], idptest.New(t), t.TempDir()
			tokens := shape.standIn(t, provider)
			must.Succeed(t, os.WriteFile(filepath.Join(home, "google.secret"), []byte("public\n"), 0o600))
			// Tests run side by side, so they take any port.
			flags := strings.Fields("--memory --oidc-issuer " + provider.URL + strings.ReplaceAll(row[2], ":7413", ""))
			s := servertest.Start(t, servertest.Options{Dir: home, Args: append(flags, shape.flags...)})
			if shape.wants == "" {
				loginWithToken(t, home, tokens["id_token"], s.URL)
			} else {
				// The stand-in has no device codes, so the command falls back on the browser.
				address, wait := servertest.StartLogin(t, home, []string{"SSH_TTY=/dev/pts/0"}, s.URL)
				servertest.API{T: t, URL: address}.Call("GET", "", "", nil).Want(200)
				wantPrinted(t, wait().Want(0).Stderr, "ssh -L")
			}
			wantPrinted(t, servertest.Run(t, home, nil, "whoami").Want(0).Stdout, shape.who)
			// The token that the table names is the one that gives that caller.
			wantPrinted(t, s.Run(tokens[strings.ToLower(row[3])+"_token"], "whoami").Want(0).Stdout, shape.who)
		})
	}
}

// standIn makes provider sign anyone in at once, and returns its answer to a code or a refresh token.
func (shape providerShape) standIn(t *testing.T, provider *idptest.Provider) map[string]string {
	key := provider.AddKey("RS256")
	// The answer has always expired, so every command renews the login.
	tokens := map[string]string{"token_type": "Bearer", "refresh_token": "opaque", "expires_in": "-1"}
	for name, text := range map[string]string{"access_token": shape.access, "id_token": shape.id} {
		if tokens[name] = "ya29.opaque"; text != "" {
			var claims idptest.Claims
			must.Succeed(t, json.Unmarshal([]byte(strings.ReplaceAll(text, "ISSUER", provider.URL)), &claims))
			tokens[name] = key.Token("", claims)
		}
	}
	mux := http.NewServeMux()
	mux.HandleFunc("GET /authorize", func(w http.ResponseWriter, r *http.Request) {
		asked := r.URL.Query()
		for name, want := range must.Get(url.ParseQuery(shape.wants)) {
			wantValue(t, name+"="+asked.Get(name), name+"="+want[0])
		}
		answer := url.Values{"state": {asked.Get("state")}, "code": {asked.Get("code_challenge")}}
		http.Redirect(w, r, asked.Get("redirect_uri")+"?"+answer.Encode(), http.StatusFound)
	})
	mux.HandleFunc("POST /token", func(w http.ResponseWriter, r *http.Request) {
		if r.FormValue("grant_type") == "refresh_token" {
			wantValue(t, r.FormValue("scope"), shape.renewScope)
		} else {
			wantValue(t, oauth2.S256ChallengeFromVerifier(r.FormValue("code_verifier")), r.FormValue("code"))
		}
		wantValue(t, r.FormValue("client_secret"), shape.secret)
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(tokens)
	})
	endpoints := httptest.NewServer(mux)
	t.Cleanup(endpoints.Close)
	provider.Describe(idptest.Claims{
		"issuer": provider.URL + shape.issuer, "scopes_supported": strings.Fields(shape.supported),
		"authorization_endpoint": endpoints.URL + "/authorize", "token_endpoint": endpoints.URL + "/token",
	})
	return tokens
}
