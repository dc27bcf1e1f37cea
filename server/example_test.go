package server_test

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log"
	"net/http/httptest"
	"time"

	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/client"
	"github.com/keyturn/keyturn/server"
)

func Example() {
	ctx, token := context.Background(), rand.Text()+rand.Text()
	keys, err := server.Open(ctx, server.Config{OperatorToken: token, Memory: true})
	if err != nil {
		log.Fatal(err)
	}
	defer keys.Close()
	site := httptest.NewServer(keys) // or any http.Server, or keys.Serve(listener)
	defer site.Close()

	operator, _ := client.New(site.URL, token)
	minted, err := operator.KeyFunc("shop", client.PutOptions{})(ctx, []string{"prices.csv"})
	fmt.Println(len(minted), "key is in escrow; error:", err)
	// Output: 1 key is in escrow; error: <nil>
}

// sessions stands for a program's own sign-in. It maps a session token to a user.
type sessions map[string]string

func (s sessions) Verify(_ context.Context, token string) (posture.Identity, time.Time, error) {
	user, ok := s[token]
	if !ok {
		return posture.Identity{}, time.Time{}, errors.New("no such session")
	}
	identity := posture.Identity{UserID: user, TenantID: posture.DefaultTenant, Role: posture.Client}
	return identity, time.Now().Add(time.Hour), nil
}

func Example_verifier() {
	ctx := context.Background()
	keys, err := server.Open(ctx, server.Config{
		OperatorToken: rand.Text() + rand.Text(),
		Memory:        true,
		Verifier:      sessions{"session-1": "alice"},
	})
	if err != nil {
		log.Fatal(err)
	}
	defer keys.Close()
	site := httptest.NewServer(keys)
	defer site.Close()

	minted, err := keys.Runtime().KeyFunc("shop")(ctx, []string{"prices.csv"})
	if err != nil {
		log.Fatal(err)
	}
	for _, token := range []string{"session-1", "session-2"} {
		caller, _ := client.New(site.URL, token)
		_, err := caller.Key(ctx, minted[0].ID)
		fmt.Println(token, "gets the key:", err == nil)
	}
	// Output:
	// session-1 gets the key: true
	// session-2 gets the key: false
}
