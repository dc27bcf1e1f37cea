package api

import (
	"encoding/base64"
	"encoding/json"
	"strings"
)

// AppendJSON appends what encoding/json makes of r, for the usual answer without reflection.
func (r *Released) AppendJSON(out []byte) []byte {
	raw, wrapped := len(r.Key) > 0, len(r.Wrapped) > 0
	if raw == wrapped || wrapped == (r.DID == "") || r.Algo == "" || r.Error != nil || !IsPlain(r.KeyID) || !IsPlain(r.Algo) || !IsPlain(r.DID) {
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

// IsPlain reports whether text stands for itself in a JSON string.
func IsPlain(text string) bool {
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
