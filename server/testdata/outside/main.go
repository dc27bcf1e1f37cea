// This program embeds keyturn from another module, so it can name nothing internal.
// It brings its own store, root key, verifier and lane, and mounts the server under a path.
package main

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"time"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/escrow/atrest"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release"
	"github.com/keyturn/keyturn/release/client"
	"github.com/keyturn/keyturn/server"
)

type onlyAlice struct{}

func (onlyAlice) Verify(_ context.Context, token string) (posture.Identity, time.Time, error) {
	if token != "alice" {
		return posture.Identity{}, time.Time{}, errors.New("unknown")
	}
	return posture.Identity{UserID: token, TenantID: posture.DefaultTenant, Role: posture.Client}, time.Time{}, nil
}

type greeting struct{}

func (greeting) Start(context.Context, *release.Server) (release.RouteSet, error) {
	return release.RouteSet{Routes: []release.Route{{
		Method: http.MethodGet, Path: "/greeting", Summary: "Greet", Role: posture.Client, Action: "greet",
		Handle: func(call *release.Call) error { return call.Reply("hello, " + call.Caller.UserID) },
	}}}, nil
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func main() {
	ctx := context.Background()
	var root escrow.Key
	must(rand.Read(root[:]))
	config := server.Config{
		OperatorToken: rand.Text() + rand.Text(), DataDir: os.Args[1],
		Store: escrow.NewMemoryStore(), RootKey: atrest.RootKeys{root},
		Verifier: onlyAlice{}, Lanes: []release.Lane{greeting{}},
	}
	first := must(server.Open(ctx, config))
	minted := must(first.Runtime().KeyFunc("shop")(ctx, []string{"a"}))[0]
	fmt.Println("closed:", first.Close())

	second := must(server.Open(ctx, config))
	defer second.Close()
	site := httptest.NewServer(http.StripPrefix("/keys", second))
	defer site.Close()
	alice := must(client.New(site.URL+"/keys", "alice"))
	fmt.Println("alice gets the key:", must(alice.Key(ctx, minted.ID)) == minted.Key)
	_, err := must(client.New(site.URL+"/keys", "bob")).Key(ctx, minted.ID)
	fmt.Println("bob is refused:", errors.Is(err, client.ErrUnauthorized))
	var answer string
	err = alice.Do(ctx, http.MethodGet, "/greeting", nil, &answer)
	fmt.Println(answer, err)
}
