package release

import (
	"encoding/base64"
	"encoding/json"
	"strings"

	"github.com/keyturn/keyturn/release/api"
)

// appendReleased appends what encoding/json makes of r, for the usual answer without reflection.
func appendReleased(out []byte, r *api.ReleasedKey) []byte {
	raw, wrapped := len(r.Key) > 0, len(r.Wrapped) > 0
	if raw == wrapped || wrapped == (r.DID == "") || r.Algo == "" || r.Error != nil || !isPlain(r.KeyID) || !isPlain(r.Algo) || !isPlain(r.DID) {
		encoded, _ := json.Marshal(*r)
		return append(out, encoded...)
	}
	out = append(append(out, `{"key_id":"`...), r.KeyID...)
	out = append(append(out, `","algo":"`...), r.Algo...)
	if raw {
		out = base64.StdEncoding.AppendEncode(append(out, `","key":"`...), r.Key)
	} else {
		out = append(append(out, `","did":"`...), r.DID...)
		out = base64.StdEncoding.AppendEncode(append(out, `","wrapped":"`...), r.Wrapped)
	}
	return append(out, `"}`...)
}

// isPlain reports whether text stands for itself in a JSON string.
func isPlain(text string) bool {
	for i := range len(text) {
		if !plainBytes[text[i]] {
			return false
		}
	}
	return true
}

var plainBytes = func() (plain [256]bool) {
	for c := ' '; c <= '~'; c++ {
		plain[c] = !strings.ContainsRune(`"\<>&`, c)
	}
	return plain
}()
