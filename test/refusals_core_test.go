package test

import (
	"crypto/ed25519"
	"encoding/json"
	"testing"

	"github.com/google/uuid"

	"github.com/keyturn/keyturn/bridge"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/api"
	"github.com/keyturn/keyturn/release/client"
)

func init() {
	did := bridge.DID(ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize)).Public().(ed25519.PublicKey))
	for name, ask := range map[string]askFunc{"one key": askOne, "batch": askBatch} {
		keyRoutes = append(keyRoutes,
			coreRoute(name, nil, nil, ask),
			coreRoute(name+" wrapped on release", nil, &did, ask),
			coreRoute(name+" in wrapped custody", []string{did}, &did, ask))
	}
}

type askFunc func(server *servertest.Process, token, id string, did *string) verdict

func coreRoute(name string, to []string, did *string, ask askFunc) keyRoute {
	return keyRoute{name: name, create: func(t *testing.T, server *servertest.Process, policy string) guardedKey {
		id, options := escrow.KeyID("shop", uuid.NewString()), client.PutOptions{To: to, Policy: new(posture.Policy)}
		if err := json.Unmarshal([]byte(policy), options.Policy); err != nil {
			t.Fatal(err)
		}
		keys := []escrow.NamedKey{{ID: id, Key: escrow.NewKey()}}
		if err := server.Client(operator).Put(t.Context(), keys, options); err != nil {
			t.Fatal(err)
		}
		return guardedKey{
			ask:    func(token string) verdict { return ask(server, token, id, did) },
			revoke: func() { server.Call("DELETE", servertest.KeyPath(id), operator, nil).Want(200) },
		}
	}}
}

func askOne(server *servertest.Process, token, id string, did *string) verdict {
	return verdictOf(server.Call("POST", servertest.KeyPath(id), token, api.ReleaseKeyRequest{DID: did}))
}

func askBatch(server *servertest.Process, token, id string, did *string) verdict {
	response := server.Call("POST", "/rcp/keys/release", token, api.ReleaseKeysRequest{KeyIDs: []string{id}, DID: did})
	if response.Status != 200 {
		return verdictOf(response)
	}
	if response.Body == `{"keys":[{"key_id":"`+id+`",`+servertest.NotFound[1:]+`]}` {
		return notFound
	}
	var batch api.ReleasedKeys
	if response.Decode(&batch); len(batch.Keys[0].Key)+len(batch.Keys[0].Wrapped) > 0 {
		return released
	}
	return verdict(response.Body)
}
