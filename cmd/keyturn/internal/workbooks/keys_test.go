package workbooks

import (
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/api"
)

func TestKeysJSONIsThatOfAPlainListing(t *testing.T) {
	named := posture.Policy{Users: []posture.User{{UserID: "a\n<b>"}, {UserID: "c", TenantID: "d"}}}
	for _, keys := range [][]api.KeyInfo{{}, {
		{KeyID: "a", Path: `"policy": {}`, PolicyID: "1", Policy: named},
		{KeyID: "b", PolicyID: "2"},
		{KeyID: "c", PolicyID: "1", Policy: named, Suspended: true},
	}} {
		var got, want strings.Builder
		must.Succeed(t, writeKeysJSON(&got, keys))
		for i := range keys {
			keys[i].PolicyID = ""
		}
		must.Succeed(t, cli.WriteJSON(&want, map[string]any{"keys": keys}))
		if got.String() != want.String() {
			t.Errorf("got %s, want %s", &got, &want)
		}
	}
}

func BenchmarkKeysJSON(b *testing.B) {
	var policy posture.Policy
	for i := range 2000 {
		policy.Users = append(policy.Users, posture.User{UserID: fmt.Sprint("user", i)})
	}
	keys := make([]api.KeyInfo, 500)
	for i := range keys {
		keys[i].Policy = policy
	}
	b.Run("shared", func(b *testing.B) {
		for b.Loop() {
			must.Succeed(b, writeKeysJSON(io.Discard, keys))
		}
	})
	b.Run("plain", func(b *testing.B) {
		for b.Loop() {
			must.Succeed(b, cli.WriteJSON(io.Discard, keys))
		}
	})
}
