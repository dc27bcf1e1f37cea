// This program is an outsider's use of every released signature that mentions
// a type under internal/. It cannot name those types, so it must go on working
// whatever replaces them. Never change it to suit a change in keyturn.
package main

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"log"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"time"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release"
	"github.com/keyturn/keyturn/release/client"
	"github.com/keyturn/keyturn/release/dca"
	"github.com/keyturn/keyturn/release/dca/issuer"
	"github.com/keyturn/keyturn/release/epoch"
	"github.com/keyturn/keyturn/release/epoch/player"
	"github.com/keyturn/keyturn/release/keyset"
	"github.com/keyturn/keyturn/release/keyset/events"
)

const operatorToken = "an-operator-token-of-32-characters"

type verifier struct{}

func (verifier) Verify(_ context.Context, token string) (posture.Identity, time.Time, error) {
	if token != "alice.has.signed" {
		return posture.Identity{}, time.Time{}, errors.New("a stranger")
	}
	return posture.Identity{UserID: "alice", TenantID: "default", Role: posture.Client}, time.Now().Add(time.Hour), nil
}

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

func main() {
	ctx, runtime := context.Background(), actors.New()
	defer runtime.Close()

	jwt := release.JWT{Verifier: verifier{}}
	if jwt.Verifier == nil {
		log.Fatal("the verifier is lost")
	}
	if _, _, err := jwt.Verifier.Verify(ctx, "alice.has.signed"); err != nil {
		log.Fatal(err)
	}
	server := must(release.New(runtime, release.Config{OperatorToken: operatorToken, JWT: jwt}))

	// Both lanes have one type, so one variable holds either.
	lane := keyset.New(runtime, keyset.Options{})
	server.Mount(lane)
	lane = newIssuer().Lane(runtime)
	server.Mount(lane)
	web := httptest.NewServer(server)
	defer web.Close()

	var caller posture.Identity
	if err := must(client.New(web.URL, "alice.has.signed")).Do(ctx, "GET", "/whoami", nil, &caller); err != nil {
		log.Fatal(err)
	}
	fmt.Println("the verifier names:", caller.UserID)
	err := must(client.New(web.URL, "nobody.has.signed")).Do(ctx, "GET", "/whoami", nil, &caller)
	fmt.Println("a stranger is refused:", errors.Is(err, client.ErrUnauthorized))

	posts := events.New(must(client.New(web.URL, operatorToken)), nil)
	post := events.Event{UUID: "123e4567-e89b-12d3-a456-426614174000", CreatedAt: time.Now()}
	sealed := must(posts.Register(ctx, post, nil)).Seal([]byte("the post"))
	fmt.Printf("the event opens: %s\n", must(must(posts.Key(ctx, post)).Open(sealed)))

	answer := must(http.Get(web.URL + "/.well-known/dca-issuers.json"))
	defer answer.Body.Close()
	fmt.Println("the issuer's keys:", answer.StatusCode)

	countRedacted(&actors.Subject{}, &actors.Answer{}, &dca.Client{}, &dca.Publisher{}, &issuer.Key{}, &issuer.Issuer{},
		&epoch.Lane{}, &player.Config{}, &player.Client{}, &player.Device{})
}

func newIssuer() *issuer.Issuer {
	newKey := func() *ecdsa.PrivateKey { return must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)) }
	block := &pem.Block{Type: "PUBLIC KEY", Bytes: must(x509.MarshalPKIXPublicKey(newKey().Public()))}
	if err := os.WriteFile("publisher.pem", pem.EncodeToMemory(block), 0o600); err != nil {
		log.Fatal(err)
	}
	return must(issuer.New(issuer.Options{
		Keys:       []issuer.Key{{ID: "k1", Private: newKey()}},
		Publishers: []issuer.Publisher{{Domain: "news.example", Keys: []string{"publisher.pem"}}},
	}))
}

// A redacted value has the methods that these types get from an embedded internal type.
type redacted interface {
	fmt.Formatter
	slog.LogValuer
	json.Marshaler
}

func countRedacted(values ...redacted) {
	const text = "[redacted]"
	count := 0
	for _, value := range values {
		encoded := string(must(json.Marshal(value)))
		if fmt.Sprintf("%+v", value) == text && value.LogValue().String() == text && encoded == `"`+text+`"` {
			count++
		}
	}
	fmt.Printf("redacted: %d of %d types\n", count, len(values))
}
