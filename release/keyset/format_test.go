package keyset_test

import (
	"encoding/hex"
	"encoding/json"
	"os"
	"testing"

	"github.com/keyturn/keyturn/escrow"
)

// The fixture holds a store's items as format 1 wrote them. Never make it again.
func TestRecordsOfFormat1KeepOpening(t *testing.T) {
	const (
		naddr = "naddr1qvzqqqr4gupzpxyupdmvk43ew87un0hnrmqxcdtq7vjf6mhfuhvrc4mz2ktwqhm0qythwumn8g" +
			"hj7un9d3shjtn90psk6urvv5hxxmmdqqzu82t5cw5s59tagx"
		revoked = "00000000-0000-4000-8000-000000000001"
	)
	var values map[string][]byte
	data, _ := os.ReadFile("testdata/format1.json")
	if err := json.Unmarshal(data, &values); err != nil {
		t.Fatal(err)
	}
	store := escrow.NewMemoryStore()
	for name, value := range values {
		if _, err := store.Commit(t.Context(), nil, []escrow.Item{{Name: name, Value: value}}); err != nil {
			t.Fatal(err)
		}
	}
	s := start(t, store, bindings(someKey, someSalt))
	alice := s.Token("alice", "client", "")
	for createdAt, want := range map[int64]string{
		500:        "initial e1a7e313e9e188e24acb6ec4f76d19be83d18359bcf6931d39c5058c96c8e369",
		1700000000: "bound 2ea1978b4b41d34007000461c592d8116ae654db3dd76ff32088acdddcb86fe0",
	} {
		key := keyOf(s.ask(alice, naddr, createdAt).Want(200))
		if got := key.KeysetID + " " + hex.EncodeToString(key.Key); got != want || key.UUID != someUUID ||
			key.Naddr != naddr {
			t.Errorf("at %d: got %s for %s, %s", createdAt, got, key.UUID, key.Naddr)
		}
	}
	s.ask(operator, someUUID).Want(404) // the policy names only alice
	mentions(t, s.register(operator, revoked, 7, ""), 409, "revoked")
	mentions(t, s.add("usurper", 500, ""), 409, "take over")
	mentions(t, s.register(operator, someUUID, 1000, ""), 201, `"keyset_id":"bound"`)
}
