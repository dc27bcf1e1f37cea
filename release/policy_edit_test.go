package release_test

import (
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/release"
	"github.com/keyturn/keyturn/release/api"
)

func TestRacingPolicyEditsAllCount(t *testing.T) {
	t.Parallel()
	server := servertest.New(t, nil, release.Config{})
	server.Put(servertest.OperatorToken, "shop:YQ", `{"users":["alice"]}`)
	var admins sync.WaitGroup
	for i := range 20 {
		admins.Go(func() {
			edit := fmt.Sprintf(`{"add":{"users":["user%d"]}}`, i)
			if answer, err := server.Try("POST", "/rcp/keys/policy?prefix=shop", operator, edit); answer.Status != 200 {
				t.Errorf("got %s, %v", answer.Body, err)
			}
		})
	}
	admins.Wait()
	var page api.KeyPage
	server.Call("GET", "/rcp/keys", servertest.OperatorToken, nil).Want(200).Decode(&page)
	if users := page.Keys[0].Policy.Users; len(users) != 21 {
		t.Errorf("got %v", users)
	}
}

func TestRefusedPolicyEditChangesNoKey(t *testing.T) {
	t.Parallel()
	server := servertest.New(t, nil, release.Config{})
	for i := range 150 {
		server.Put(servertest.OperatorToken, fmt.Sprint("shop:", i), `{"users":["alice","bob"]}`)
	}
	server.Put(servertest.OperatorToken, "shop:last", `{"users":["alice"]}`)
	const edit = `{"remove":{"users":["alice"]}}`
	for _, target := range []string{"prefix=shop", "key_id=shop:last"} {
		path := "/rcp/keys/policy?" + target
		server.Call("POST", path, "", edit).Want(401)
		server.Call("POST", path, server.Token("builder", "engine", ""), edit).Want(403)
		server.Call("POST", path, server.Token("root", "admin", "acme"), edit).Want(403)
		server.Call("POST", path, servertest.OperatorToken, `{"expires_at":"2030-01-01T00:00:00Z"}`).Want(400)
		server.Call("POST", path, servertest.OperatorToken, edit).Want(409)
	}
	if got := strings.Count(server.Call("GET", "/rcp/keys?limit=1000", operator, nil).Body, `"alice"`); got != 151 {
		t.Errorf("alice keeps %d keys of 151", got)
	}
}
