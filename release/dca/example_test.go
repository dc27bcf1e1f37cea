package dca_test

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"fmt"
	"log"
	"os"
	"strings"

	"github.com/keyturn/keyturn/release/dca"
)

func ExamplePublisher_RenderPage() {
	// A real publisher keeps its key and secret, and gets the issuer's key from dca.LoadIssuerKeys.
	signingKey, _ := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	issuerKey, _ := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	secret := make([]byte, 32)
	rand.Read(secret)

	publisher := &dca.Publisher{
		Domain: "news.example.com", SigningKey: signingKey, RotationSecret: secret,
		Issuers: []dca.Issuer{{
			Name: "keyturn", UnlockURL: "https://keys.example.com/dca/unlock",
			Keys: []dca.PublicKey{{Key: issuerKey.Public()}},
		}},
	}
	page, manifest, err := publisher.RenderPage(
		[]byte(`<h1>Scoop</h1><div data-dca-content-name="body">The butler did it.</div>`),
		dca.PageOptions{ResourceID: "scoop", Scope: "premium", Placeholder: "For subscribers."})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(strings.TrimSuffix(string(page), manifest.Script()))
	fmt.Println(manifest.Content["body"].AAD)
	// Output:
	// <h1>Scoop</h1><div data-dca-content-name="body">For subscribers.</div>
	// news.example.com|scoop|body|premium
}

func ExampleClient_Unlock() {
	page, err := os.ReadFile("scoop.html")
	if err != nil {
		log.Fatal(err)
	}
	manifest, err := dca.ParseManifest(page)
	if err != nil {
		log.Fatal(err)
	}
	client := &dca.Client{UnlockURL: "https://keys.example.com/dca/unlock", Token: os.Getenv("KEYTURN_TOKEN")}
	items, err := client.Unlock(context.Background(), manifest)
	if err != nil {
		log.Fatal(err)
	}
	for _, item := range items {
		fmt.Printf("%s: %s\n", item.Name, item.Content)
	}
}
