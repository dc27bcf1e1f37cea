package keyset_test

import (
	"encoding/hex"
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/release/keyset"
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

// storeWithKeyset holds one keyset of that format, whose key and salt are those of the docs.
func storeWithKeyset(t *testing.T, format int) escrow.Store {
	store := escrow.NewMemoryStore()
	for name, value := range map[string]string{
		"keyset-schedule/all": `{"format":1,"slots":[{"id":"a","from":0,"ref":"AAAAAAAAAAAAAAAAAAAA"}]}`,
		"keyset/AAAAAAAAAAAAAAAAAAAA": fmt.Sprintf(
			`{"format":%d,"keyset_id":"a","key":{"bytes":%q},"salt":{"bytes":%q}}`, format, someKey, someSalt),
	} {
		item := escrow.NewRecord(name, []byte(value), time.Unix(1, 0)).Item()
		must.Get(store.Commit(t.Context(), nil, []escrow.Item{item}))
	}
	return store
}

func TestAKeysetsFormatSaysWhetherTheTenantCounts(t *testing.T) {
	docs := string(must.Get(os.ReadFile("../../docs/reference/keysets.md")))
	for format, want := range map[int]string{ // computed with OpenSSL
		1: "2ea1978b4b41d34007000461c592d8116ae654db3dd76ff32088acdddcb86fe0",
		2: "735ace2aeddd77a68c2c25a32798a7454c6bcc41e5a92f8ee6a334d57f80ecbd",
	} {
		s := start(t, storeWithKeyset(t, format), keyset.Options{})
		sealing := s.register(s.Token("ann", "engine", "acme"), someUUID, 1700000000, `,"policy":{"tenants":["*"]}`)
		opening := s.ask(s.Token("bob", "client", "other"), someUUID)
		for _, answer := range []servertest.Response{sealing.Want(201), opening.Want(200)} {
			if got := hex.EncodeToString(keyOf(answer).Key); got != want || !strings.Contains(docs, want) {
				t.Errorf("format %d: derived %s; it and the docs must say %s", format, got, want)
			}
		}
	}
	start(t, storeWithKeyset(t, 3), keyset.Options{}).register(operator, someUUID, 5, "").Want(500)
}

// A copy of the store stands for one that was restored from a backup older than the event.
func TestAnotherTenantNeverGetsAForgottenEventsKey(t *testing.T) {
	now := time.Now().Unix()
	for name, c := range map[string]struct {
		options keyset.Options
		add     string
		binds   bool
	}{
		"the first keyset":   {binds: true},
		"a rotated one":      {options: keyset.Options{Rotate: 1000 * time.Hour}, binds: true},
		"an added one":       {add: " ", binds: true},
		"one with a binding": {options: bindings(someKey, someSalt), add: `,"key_binding":"K"`},
	} {
		store := escrow.NewMemoryStore()
		s := start(t, store, c.options)
		if c.add != "" {
			s.add("added", 1, c.add).Want(201)
		}
		s.register(operator, uuid.NewString(), now, "").Want(201)
		keyFor := func(tenant string) string {
			restored := escrow.NewMemoryStore()
			must.Get(store.Scan(t.Context(), func(item escrow.Item) error {
				_, err := restored.Commit(t.Context(), nil, []escrow.Item{item})
				return err
			}))
			s := start(t, restored, c.options)
			return string(keyOf(s.register(s.Token("ann", "engine", tenant), someUUID, now, "").Want(201)).Key)
		}
		if first := keyFor("acme"); keyFor("acme") != first || (keyFor("other") != first) != c.binds {
			t.Errorf("%s: the key depends on the wrong things", name)
		}
	}
}
