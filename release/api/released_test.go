package api

import (
	"bytes"
	"encoding/json"
	"testing"
)

func FuzzAppendJSON(f *testing.F) {
	f.Add("shop:a", "aes-256-gcm", "", []byte("key"), []byte(nil))
	f.Add("shop:a", "aes-256-gcm", "did:key:z", []byte(nil), []byte("wrapped"))
	f.Add(`a","key":"é<`, "aes-256-gcm", "", []byte("key"), []byte(nil))
	f.Fuzz(func(t *testing.T, id, algo, did string, key, wrapped []byte) {
		released := Released{KeyID: id, Algo: algo, DID: did, Key: key, Wrapped: wrapped}
		if want, _ := json.Marshal(released); !bytes.Equal(released.AppendJSON(nil), want) {
			t.Fatalf("got %s, want %s", released.AppendJSON(nil), want)
		}
	})
}
