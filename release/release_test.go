package release

import (
	"bytes"
	"encoding/json"
	"testing"

	"github.com/keyturn/keyturn/release/api"
)

func FuzzEncodeReleased(f *testing.F) {
	f.Add("shop:a", "aes-256-gcm", "", []byte("key"), []byte(nil))
	f.Add("shop:a", "aes-256-gcm", "did:key:z", []byte(nil), []byte("wrapped"))
	f.Add(`a","key":"é<`, "aes-256-gcm", "", []byte("key"), []byte(nil))
	f.Fuzz(func(t *testing.T, id, algo, did string, key, wrapped []byte) {
		released := api.ReleasedKey{KeyID: id, Algo: algo, DID: did, Key: key, Wrapped: wrapped}
		if want, _ := json.Marshal(released); !bytes.Equal(encodeReleased(&released), want) {
			t.Fatalf("got %s, want %s", encodeReleased(&released), want)
		}
	})
}
