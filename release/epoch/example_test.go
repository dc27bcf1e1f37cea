package epoch_test

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"strings"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/release"
	"github.com/keyturn/keyturn/release/client"
	"github.com/keyturn/keyturn/release/epoch"
	"github.com/keyturn/keyturn/release/epoch/blob"
	"github.com/keyturn/keyturn/release/epoch/player"
)

func Example() {
	const token = "an-operator-token-of-32-characters"
	ctx, runtime := context.Background(), actors.New()
	defer runtime.Close()
	server, err := release.New(runtime, release.Config{OperatorToken: token})
	if err != nil {
		log.Fatal(err)
	}
	if err := server.AddLane(ctx, epoch.Options{Listen: "127.0.0.1:0"}); err != nil {
		log.Fatal(err)
	}
	defer server.Close()
	web := httptest.NewServer(server)
	defer web.Close()

	// The publisher encrypts once, and escrows the key under the hash.
	sealed, key, err := blob.Seal(strings.NewReader("a film"), 6)
	if err != nil {
		log.Fatal(err)
	}
	hash := blob.Sum(sealed)
	body := map[string]any{"blobs": []any{map[string]any{"hash": hash, "blob_key": key[:], "size": len(sealed)}}}
	publisher, err := client.New(web.URL, token)
	if err != nil {
		log.Fatal(err)
	}
	if err := publisher.Do(ctx, http.MethodPost, "/blobs", body, nil); err != nil {
		log.Fatal(err)
	}

	// A viewer gets it back over QUIC.
	endpoint, err := player.Discover(ctx, http.DefaultClient, web.URL)
	if err != nil {
		log.Fatal(err)
	}
	viewer, err := player.Dial(ctx, player.Config{
		Endpoint: endpoint,
		Token:    func(context.Context) (string, error) { return token, nil },
	})
	if err != nil {
		log.Fatal(err)
	}
	defer viewer.Close()
	released, err := viewer.Key(ctx, hash)
	if err != nil {
		log.Fatal(err)
	}
	film, err := blob.Open(sealed, released)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s\n", film)
	// Output: a film
}
