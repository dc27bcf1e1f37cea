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

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

func Example() {
	const token = "an-operator-token-of-32-characters"
	ctx, runtime := context.Background(), actors.New()
	defer runtime.Close()
	server := must(release.New(runtime, release.Config{OperatorToken: token}))
	lane := must(epoch.Mount(ctx, runtime, server, epoch.Options{Listen: "127.0.0.1:0"}))
	defer lane.Close()
	web := httptest.NewServer(server)
	defer web.Close()

	// The publisher encrypts once, and escrows the key under the hash.
	sealed, key, err := blob.Seal(strings.NewReader("a film"), 6)
	hash := blob.Sum(must(sealed, err))
	body := map[string]any{"blobs": []any{map[string]any{"hash": hash, "blob_key": key[:], "size": len(sealed)}}}
	if err := must(client.New(web.URL, token)).Do(ctx, http.MethodPost, "/blobs", body, nil); err != nil {
		log.Fatal(err)
	}

	// A viewer gets it back over QUIC.
	viewer := must(player.Dial(ctx, player.Config{
		Endpoint: must(player.Discover(ctx, http.DefaultClient, web.URL)),
		Token:    func(context.Context) (string, error) { return token, nil },
	}))
	defer viewer.Close()
	fmt.Printf("%s\n", must(blob.Open(sealed, must(viewer.Key(ctx, hash)))))
	// Output: a film
}
