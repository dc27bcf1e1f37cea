package test

import (
	"context"
	"crypto/ed25519"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/epoch/blob"
	"github.com/keyturn/keyturn/release/epoch/player"
)

func init() {
	keyRoutes = append(keyRoutes, epochRoute("epoch play", epochPlay), epochRoute("epoch lease", epochLease))
}

const epochFilm = "a very short film"

type epochAsk func(
	t *testing.T, client *player.Client, identity ed25519.PrivateKey, origin string, hash blob.Hash,
) ([]byte, error)

func epochPlay(
	t *testing.T, client *player.Client, _ ed25519.PrivateKey, origin string, hash blob.Hash,
) ([]byte, error) {
	return client.Play(t.Context(), origin, hash)
}

func epochLease(
	t *testing.T, client *player.Client, identity ed25519.PrivateKey, origin string, hash blob.Hash,
) ([]byte, error) {
	device, err := player.OpenDevice(identity, t.TempDir())
	if err != nil {
		return nil, err
	}
	lease, err := device.Lease(t.Context(), client, []blob.Hash{hash}, player.Terms{})
	if err != nil {
		return nil, err
	}
	return device.Play(t.Context(), lease, origin, hash)
}

func epochConfig(t testing.TB, serverURL, token string) player.Config {
	t.Helper()
	endpoint, err := player.Discover(t.Context(), http.DefaultClient, serverURL)
	if err != nil {
		t.Fatal(err)
	}
	return player.Config{Endpoint: endpoint, Token: func(context.Context) (string, error) { return token, nil }}
}

func epochIngest(t testing.TB, server servertest.API, policy string) (origin string, hash blob.Hash) {
	t.Helper()
	sealed, key, _ := blob.Seal(strings.NewReader(epochFilm), int64(len(epochFilm)))
	origin, hash = t.TempDir(), blob.Sum(sealed)
	if err := os.WriteFile(filepath.Join(origin, hash.String()), sealed, 0o600); err != nil {
		t.Fatal(err)
	}
	server.Call("POST", "/blobs", operator, map[string]any{
		"blobs":  []any{map[string]any{"hash": hash, "blob_key": key[:], "size": len(sealed)}},
		"policy": json.RawMessage(policy),
	}).Want(204)
	return origin, hash
}

func epochRoute(name string, ask epochAsk) keyRoute {
	identity := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	return keyRoute{
		name: name,
		options: func(*testing.T) servertest.Options {
			return servertest.Options{Args: []string{"--quic-listen", "127.0.0.1:0"}}
		},
		create: func(t *testing.T, server *servertest.Process, policy string) guardedKey {
			origin, hash := epochIngest(t, server.API, policy)
			return guardedKey{
				revoke: func() { server.Call("DELETE", servertest.KeyPath(hash.String()), operator, nil).Want(200) },
				ask: func(token string) verdict {
					config := epochConfig(t, server.URL, token)
					config.Identity = identity
					var plaintext []byte
					client, err := player.Dial(t.Context(), config)
					if err == nil {
						defer client.Close()
						plaintext, err = ask(t, client, identity, origin, hash)
					}
					switch {
					case string(plaintext) == epochFilm:
						return released
					case errors.Is(err, posture.ErrUnauthorized):
						return unauthorized
					case errors.Is(err, escrow.ErrNoSuchKey):
						return notFound
					}
					return verdict(fmt.Sprint(err))
				},
			}
		},
	}
}
