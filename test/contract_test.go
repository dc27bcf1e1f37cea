package test

import (
	"encoding/base64"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/release/api"
)

var someKey = base64.StdEncoding.EncodeToString([]byte("0123456789abcdef0123456789abcdef"))

func startServer(t *testing.T, args ...string) *servertest.Process {
	t.Parallel()
	return servertest.Start(t, servertest.Options{Args: args})
}

func wantBody(t *testing.T, response servertest.Response, want string) {
	t.Helper()
	if response.Body != want {
		t.Errorf("got %d %s\nwant %s", response.Status, response.Body, want)
	}
}

func send(
	t *testing.T, s *servertest.Process, method, path string, body io.Reader, headers ...string,
) servertest.Response {
	t.Helper()
	request, err := http.NewRequest(method, s.URL+path, body)
	if err != nil {
		t.Fatal(err)
	}
	for header := range slices.Chunk(headers, 2) {
		request.Header.Set(header[0], header[1])
	}
	response, err := s.Send(request)
	if err != nil {
		t.Fatal(err)
	}
	return response
}

func TestReleaseAndRevoke(t *testing.T) {
	s := startServer(t)
	const path = "/rcp/key/shop:dmZzLnNxbGl0ZQ"
	reader := s.Token("alice", "client", "")
	key := s.Put(operator, "shop:dmZzLnNxbGl0ZQ", "")
	want := `{"key_id":"shop:dmZzLnNxbGl0ZQ","algo":"aes-256-gcm","key":"` + key + `"}`
	chunkedAndEmpty := io.MultiReader()
	for _, body := range []io.Reader{
		nil, chunkedAndEmpty, strings.NewReader("{}"), strings.NewReader(" \n"), strings.NewReader("\ufeff{\"x\":1}"),
	} {
		response := send(t, s, "POST", path, body, "Authorization", "bearer  "+reader, "Content-Type", "text/plain")
		wantBody(t, response, want)
		if response.Header.Get("Cache-Control") != "no-store" || len(response.Header.Get("X-Request-Id")) != 36 {
			t.Errorf("headers: %v", response.Header)
		}
	}
	for _, id := range []string{path, "/rcp/key/unknown", "/rcp/key/%00"} {
		response := send(t, s, "POST", id+"?access_token="+reader, strings.NewReader("{"),
			"X-User-Id", "alice", "Cookie", reader)
		wantBody(t, response.Want(401), servertest.Unauthorized)
	}
	wantBody(t, s.Call("DELETE", path, operator, nil), `{"deleted":1}`)
	wantBody(t, s.Call("DELETE", path, operator, nil), `{"deleted":0}`)
	for _, gone := range []string{path, "/rcp/key/unknown", "/nowhere"} {
		wantBody(t, s.Call("POST", gone, reader, nil).Want(404), servertest.NotFound)
	}
}

func TestAnIDIsDecodedExactlyOnce(t *testing.T) {
	s := startServer(t)
	keys := map[string]string{}
	for _, id := range []string{
		"a:b", "a%3Ab", "a%253Ab", "a/b", "a%2Fb", "a b", "a+b", "é:è", "100%", "..", "a/../b", "/", "a?b#c", ":",
		strings.Repeat("é", 4096),
	} {
		keys[id] = s.Put(operator, id, "")
	}
	for id, key := range keys {
		minimal := (&url.URL{Path: "/rcp/key/" + id}).EscapedPath()
		full := "/rcp/key/" + strings.ReplaceAll(url.QueryEscape(id), "+", "%20")
		for _, path := range []string{minimal, full} {
			var released struct{ Key string }
			if s.Call("POST", path, operator, nil).Want(200).Decode(&released); released.Key != key {
				t.Errorf("%.40s gave another id's key", path)
			}
		}
		wantBody(t, s.Call("DELETE", full, operator, nil), `{"deleted":1}`)
	}
}

func TestBadRequestsNameTheCause(t *testing.T) {
	s := startServer(t)
	many := func(n int, format string) string {
		items := make([]string, n)
		for i := range items {
			items[i] = fmt.Sprintf(format, i)
		}
		return strings.Join(items, ",")
	}
	for _, c := range []struct {
		request, body string
		status        int
		cause         string
	}{
		{"GET /rcp/key/a", "", 405, "method"},
		{"POST /rcp/key/a%0Ab", "", 400, "control character"},
		{"POST /rcp/key/%FF", "", 400, "UTF-8"},
		{"POST /rcp/key/" + strings.Repeat("a", 8193), "", 400, "8 KiB"},
		{"POST /rcp/key/a", `{"did":"did:web:example.com"}`, 400, "did:web"},
		{"POST /rcp/key/a", `{"did":""}`, 400, "did"},
		{"POST /rcp/key/a", `{"did":7}`, 400, "did must be a string"},
		{"PUT /rcp/key/a", "", 400, "empty"},
		{"PUT /rcp/key/a", `{}`, 400, "either"},
		{"PUT /rcp/key/a", `{"key":"` + someKey, 400, "not JSON"},
		{"PUT /rcp/key/a", `{"key":"` + someKey + `"}{}`, 400, "goes on"},
		{"PUT /rcp/key/a", `{"key":"` + someKey + `!"}`, 400, "base64"},
		{"PUT /rcp/key/a", `{"key":"AAAA"}`, 400, "32 bytes"},
		{"PUT /rcp/key/a", `{"key":"` + someKey + `","polcy":{}}`, 400, "polcy"},
		{"PUT /rcp/key/a", `{"key":"` + someKey + `","policy":{"user":["a"]}}`, 400, "unknown field"},
		{"PUT /rcp/key/a", strings.Repeat(" ", 4<<20+1), 413, "4 MiB"},
		{"POST /rcp/keys", `{"keys":[` + many(101, `{"key_id":"%d"}`) + `]}`, 400, "100 keys"},
		{"POST /rcp/keys/mint", `{"prefix":"p","paths":["a","a"]}`, 400, "twice"},
		{"POST /rcp/keys/mint", `{"paths":["a"]}`, 400, "prefix"},
		{"POST /rcp/keys/release", `{"key_ids":[` + many(1001, `"%d"`) + `]}`, 400, "1000 keys"},
		{"POST /rcp/editions", `{"prefix":"shop~2"}`, 400, "names an edition"},
		{"DELETE /rcp/keys?prefix=", "", 400, "prefix is empty"},
		{"DELETE /rcp/keys?prefix=a&key_id=a:b", "", 400, "key_id"},
		{"GET /rcp/keys?limit=x", "", 400, "limit"},
		{"PUT /rcp/keys/policy", "{}", 400, "prefix or key_id"},
		{"PUT /rcp/keys/policy?prefix=a", "null", 400, "JSON object"},
		{"POST /admin/tokens", `{"user_id":"a","role":"operator"}`, 400, "role"},
		{"POST /admin/tokens", `{"user_id":"a","ttl":"-1h"}`, 400, "ttl"},
	} {
		method, path, _ := strings.Cut(c.request, " ")
		response := s.Call(method, path, operator, c.body)
		var envelope api.ErrorBody
		response.Decode(&envelope)
		told := envelope.Error
		if response.Status != c.status || told.Code != "bad_request" ||
			!strings.Contains(told.Message, c.cause) || strings.Contains(told.Message, someKey[:12]) {
			t.Errorf("%.60s %.60s: got %d %s, want %d naming %q",
				c.request, c.body, response.Status, response.Body, c.status, c.cause)
		}
	}
	wantBody(t, s.Call("GET", "/rcp/keys", operator, nil), `{"keys":[],"next":""}`)
}

func listedIDs(s *servertest.Process, token, query string) string {
	var ids []string
	for page := (api.KeyPage{}); ; {
		s.Call("GET", "/rcp/keys?limit=2&after="+url.QueryEscape(page.Next)+query, token, nil).Want(200).Decode(&page)
		for _, key := range page.Keys {
			ids = append(ids, key.KeyID)
		}
		if page.Next == "" {
			return strings.Join(ids, " ")
		}
	}
}

func TestBatchesAreAllOrNoneAndPrefixesAreWhole(t *testing.T) {
	s := startServer(t)
	for _, id := range []string{"shop", "shop:a", "shop:b:c", "shop~2:a", "shop~x:a", "shopping:a"} {
		s.Put(operator, id, "")
	}
	batch := `{"keys":[{"key_id":"shop:new","key":"` + someKey + `"},{"key_id":"shop:a","key":"` + someKey + `"}]`
	s.Call("POST", "/rcp/keys", operator, batch+"}").Want(409)
	if got := listedIDs(s, operator, "&prefix=shop"); got != "shop shop:a shop~2:a" {
		t.Errorf("listed %q", got)
	}
	s.Call("POST", "/rcp/keys", operator, batch+`,"replace":true}`).Want(204)
	wantBody(t, s.Call("POST", "/rcp/keys/release", operator, `{"key_ids":["no","shop:a"]}`),
		`{"keys":[{"key_id":"no",`+servertest.NotFound[1:]+
			`,{"key_id":"shop:a","algo":"aes-256-gcm","key":"`+someKey+`"}]}`)

	var minted api.MintedKeys
	s.Call("POST", "/rcp/keys/mint", operator, `{"prefix":"shop","paths":["vfs.sqlite"]}`).Want(200).Decode(&minted)
	s.Call("POST", "/rcp/keys/mint", operator, `{"prefix":"shop","paths":["vfs.sqlite"]}`).Want(409)
	key, err := s.Client(operator).Key(t.Context(), "shop:dmZzLnNxbGl0ZQ")
	if err != nil || string(key[:]) != string(minted.Keys[0].Key) {
		t.Errorf("the minted key is not the one released: %v", err)
	}

	wantBody(t, s.Call("PUT", "/rcp/keys/policy?prefix=shop~2", operator, `{"users":["alice"]}`), `{"updated":1}`)
	s.Put(operator, "shop~2:a", "")
	s.Call("POST", "/rcp/key/shop~2:a", operator, nil).Want(404)
	s.Put(operator, "shop~2:a", "{}")
	s.Call("POST", "/rcp/key/shop~2:a", operator, nil).Want(200)

	wantBody(t, s.Call("DELETE", "/rcp/keys?prefix=shop", operator, nil), `{"deleted":5}`)
	if got := listedIDs(s, operator, ""); got != "shop:b:c shopping:a shop~x:a" {
		t.Errorf("left %q", got)
	}
}

func TestRacingEnginesGetDifferentEditions(t *testing.T) {
	s := startServer(t)
	s.Put(operator, "shop:a", "")
	s.Call("DELETE", "/rcp/keys?prefix=shop", operator, nil).Want(200)
	editions := make([]string, 4)
	var engines sync.WaitGroup
	for i := range editions {
		engines.Go(func() { editions[i], _ = s.Client(operator).NextEdition(t.Context(), "shop") })
	}
	engines.Wait()
	if slices.Sort(editions); strings.Join(editions, " ") != "shop~2 shop~3 shop~4 shop~5" {
		t.Errorf("got %q", editions)
	}
}

func TestRolesAndTenants(t *testing.T) {
	s := startServer(t)
	reader, engine := s.Token("r", "client", "acme"), s.Token("e", "engine", "acme")
	admin := s.Token("a", "admin", "acme")
	rival := s.Token("a", "admin", "rival")
	s.Put(engine, "shop:a", "")
	s.Put(rival, "theirs:a", "")
	put := `{"key":"` + someKey + `"}`
	for _, c := range [][3]string{
		{reader, "PUT /rcp/key/x", put}, {reader, "POST /rcp/keys/mint", "{}"}, {reader, "POST /rcp/editions", "{}"},
		{engine, "DELETE /rcp/key/shop:a"}, {engine, "GET /rcp/keys"}, {engine, "POST /admin/tokens", "{}"},
		{admin, "GET /metrics"},
		{rival, "PUT /rcp/key/shop:a", put}, {rival, "PUT /rcp/key/shop:b", put}, {rival, "PUT /rcp/key/shop~7:a", put},
		{rival, "PUT /rcp/key/shop~2~3:a", put}, {rival, "POST /rcp/editions", `{"prefix":"shop"}`},
		{rival, "DELETE /rcp/key/shop:a"}, {rival, "DELETE /rcp/keys?prefix=shop"},
		{rival, "GET /rcp/keys?prefix=shop"},
		{rival, "GET /rcp/keys?key_id=shop:a"}, {rival, "PUT /rcp/keys/policy?key_id=shop:a", `{"tenants":["*"]}`},
		{rival, "PUT /rcp/keys/policy?prefix=shop", `{"tenants":["*"]}`},
		{rival, "POST /rcp/keys/explain", `{"key_id":"shop:a","user_id":"r"}`},
		{rival, "POST /admin/tokens", `{"user_id":"spy","tenant_id":"acme"}`},
		{rival, "PUT /admin/blocks/r?tenant_id=acme"},
		{rival, "DELETE /admin/tokens/" + strings.Split(reader, "_")[1]},
	} {
		method, path, _ := strings.Cut(c[1], " ")
		response := s.Call(method, path, c[0], c[2])
		if response.Status != 403 || !strings.Contains(response.Body, `"code":"forbidden"`) {
			t.Errorf("%s: got %d %s", c[1], response.Status, response.Body)
		}
	}
	s.Call("POST", "/rcp/key/shop:a", reader, nil).Want(200)
	s.Call("POST", "/rcp/key/shop:a", rival, nil).Want(404)
	s.Call("POST", "/rcp/key/shop:a", operator, nil).Want(404)
	if own, all := listedIDs(s, admin, ""), listedIDs(s, operator, ""); own != "shop:a" || all != "shop:a theirs:a" {
		t.Errorf("the admin lists %q and the operator %q", own, all)
	}
	tokens := s.Call("GET", "/admin/tokens", rival, nil).Body
	if strings.Contains(tokens, "acme") || !strings.Contains(tokens, "rival") {
		t.Errorf("listed %s", tokens)
	}
	wantBody(t, s.Call("DELETE", "/rcp/key/shop:a", operator, nil), `{"deleted":1}`)
	s.Call("PUT", "/rcp/key/shop:a", rival, put).Want(403)
}

func TestCORS(t *testing.T) {
	s := startServer(t, "--cors-origin", "https://App.example.com:443/")
	const allowOrigin = "Access-Control-Allow-Origin"
	for origin, want := range map[string]string{
		"https://app.example.com": "https://app.example.com", "https://other.example.com": "", "null": "",
	} {
		preflight := send(t, s, "OPTIONS", "/rcp/key/a", nil,
			"Origin", origin, "Access-Control-Request-Method", "POST").Want(204)
		refusal := send(t, s, "POST", "/rcp/key/a", nil, "Origin", origin).Want(401)
		allowsToken := strings.Contains(preflight.Header.Get("Access-Control-Allow-Headers"), "Authorization")
		if preflight.Header.Get(allowOrigin) != want || refusal.Header.Get(allowOrigin) != want ||
			allowsToken != (want != "") {
			t.Errorf("%s: preflight %v, refusal %v", origin, preflight.Header, refusal.Header)
		}
	}
}
