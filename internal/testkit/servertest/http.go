// Package servertest runs keyturn servers for tests: in process with [New], or
// as the built binary with [Start].
package servertest

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"io"
	"net/http"
	"net/url"
	"testing"
	"time"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/release/api"
	"github.com/keyturn/keyturn/release/client"
)

// OperatorToken is the operator's token of every test server.
const OperatorToken = "operator-token-for-tests-0123456789"

// The only bodies of a 401 and of a 404.
const (
	Unauthorized = `{"error":{"code":"unauthorized","message":"unauthorized","retryable":false}}`
	NotFound     = `{"error":{"code":"not_found","message":"not_found","retryable":false}}`
)

var httpClient = &http.Client{Timeout: time.Minute, Transport: &http.Transport{MaxIdleConnsPerHost: 128}}

// An API calls a server, and fails the test if no answer comes.
type API struct {
	T   testing.TB
	URL string
}

// A Response is a whole answer.
type Response struct {
	t      testing.TB
	Status int
	Header http.Header
	Body   string
}

// Try sends body as it is if it is a string, and else as JSON.
func (a API) Try(method, path, token string, body any) (Response, error) {
	var data []byte
	if text, ok := body.(string); ok {
		data = []byte(text)
	} else if body != nil {
		data = must.Get(json.Marshal(body))
	}
	request := must.Get(http.NewRequest(method, a.URL+path, bytes.NewReader(data)))
	if token != "" {
		request.Header.Set("Authorization", "Bearer "+token)
	}
	return a.Send(request)
}

// Send sends a request that the test built itself.
func (a API) Send(request *http.Request) (Response, error) {
	response, err := httpClient.Do(request)
	if err != nil {
		return Response{}, err
	}
	defer response.Body.Close()
	answer, err := io.ReadAll(response.Body)
	return Response{a.T, response.StatusCode, response.Header, string(answer)}, err
}

// Call is [API.Try] for a server that must answer.
func (a API) Call(method, path, token string, body any) Response {
	a.T.Helper()
	response, err := a.Try(method, path, token, body)
	must.Succeed(a.T, err)
	return response
}

// Want fails the test unless the status is as given.
func (r Response) Want(status int) Response {
	r.t.Helper()
	if r.Status != status {
		r.t.Fatalf("got %d %.300s, want %d", r.Status, r.Body, status)
	}
	return r
}

// Decode reads the body into target.
func (r Response) Decode(target any) {
	r.t.Helper()
	if err := json.Unmarshal([]byte(r.Body), target); err != nil {
		r.t.Fatalf("%v in %.300s", err, r.Body)
	}
}

// Token issues a token. An empty tenant is the default one.
func (a API) Token(user, role, tenant string, scopes ...string) string {
	a.T.Helper()
	var issued api.IssuedToken
	request := api.TokenRequest{UserID: user, Role: role, TenantID: tenant, Scopes: scopes}
	a.Call(http.MethodPost, "/admin/tokens", OperatorToken, request).Want(http.StatusCreated).Decode(&issued)
	return issued.Token
}

// Put escrows a new key under id, with a policy in JSON or "", and returns it in base64.
func (a API) Put(token, id, policy string) string {
	a.T.Helper()
	key := escrow.NewKey()
	body := map[string]any{"key": key[:]}
	if policy != "" {
		body["policy"] = json.RawMessage(policy)
	}
	a.Call(http.MethodPut, KeyPath(id), token, body).Want(http.StatusNoContent)
	return base64.StdEncoding.EncodeToString(key[:])
}

// Client returns the Go client for this server.
func (a API) Client(token string) *client.Client { return must.Get(client.New(a.URL, token)) }

// KeyPath returns the route of one key.
func KeyPath(id string) string { return "/rcp/key/" + url.PathEscape(id) }

// Eventually polls until done reports true, and fails the test after a minute.
func Eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !done(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}
