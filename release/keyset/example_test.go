package keyset_test

import (
	"context"
	"fmt"
	"log"
	"net/http/httptest"
	"time"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/release"
	"github.com/keyturn/keyturn/release/client"
	"github.com/keyturn/keyturn/release/keyset"
	"github.com/keyturn/keyturn/release/keyset/events"
)

func Example() {
	const token = "an-operator-token-of-32-characters"
	ctx, runtime := context.Background(), actors.New()
	defer runtime.Close()
	server, _ := release.New(runtime, release.Config{OperatorToken: token})
	if err := server.AddLane(ctx, keyset.Options{}); err != nil {
		log.Fatal(err)
	}
	listening := httptest.NewServer(server)
	defer listening.Close()

	api, _ := client.New(listening.URL, token)
	c := events.New(api, nil)
	post := events.Event{UUID: "123e4567-e89b-12d3-a456-426614174000", CreatedAt: time.Now()}
	key, _ := c.Register(ctx, post, nil)
	sealed := key.Seal([]byte("the post"))

	key, _ = c.Key(ctx, post)
	content, _ := key.Open(sealed)
	fmt.Println(string(content))
	// Output: the post
}
