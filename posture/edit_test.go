package posture

import (
	"bytes"
	"encoding/json"
	"errors"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/internal/testkit/must"
)

func TestApply(t *testing.T) {
	const (
		expiry = `"expires_at":"2030-01-01T00:00:00Z"`
		full   = `{"tenants":["t"],"users":["u"],"scopes":["s"],"not_before":"2029-01-01T00:00:00Z",` + expiry +
			`,"max_releases":3,"wrapped_only":true}`
	)
	for _, c := range []struct{ old, edit, want string }{
		{`{"users":["alice"]}`, `{"set":{` + expiry + `}}`, `{"users":["alice"],` + expiry + `}`},
		{`{}`, `{"set":` + full + `}`, full},
		{full, `{"set":{"max_releases":0}}`, strings.Replace(full, ":3", ":0", 1)},
		{full, `{"clear":["tenants","scopes","not_before","expires_at","max_releases","wrapped_only"]}`,
			`{"users":["u"]}`},
		{`{"users":["alice"],"scopes":["s"]}`, `{"set":{"users":["bob"]}}`, `{"users":["bob"],"scopes":["s"]}`},
		{`{"users":["alice"]}`, `{"add":{"users":["bob",{"user_id":"alice","tenant_id":"own"}]}}`,
			`{"users":["alice","bob"]}`},
		{`{"users":["alice"]}`, `{"clear":["users"],"add":{"scopes":["s"]}}`, `{"scopes":["s"]}`},
		{`{}`, `{"add":{"tenants":["acme"]}}`, `{"tenants":["own","acme"]}`},
		{`{}`, `{"remove":{"users":["bob"]}}`, `{}`},
		{`{"users":[{"user_id":"bob","tenant_id":"own"},{"user_id":"bob","tenant_id":"acme"}]}`,
			`{"remove":{"users":["bob"]}}`, `{"users":[{"user_id":"bob","tenant_id":"acme"}]}`},

		{`{"users":["alice"]}`, `{"remove":{"users":["alice"]}}`, "last grant"},
		{`{"users":["alice"]}`, `{"clear":["users"]}`, "last grant"},
		{`{}`, `{"remove":{"tenants":["own"]}}`, "last grant"},
		{full, `{"set":{"not_before":"2031-01-01T00:00:00Z"}}`, "must come before"},
		{`{}`, `{"clear":["expires"]}`, `no field "expires"`},
		{`{}`, `{"add":{"max_releases":1}}`, "take only"},
		{`{}`, `{"set":{}}`, "empty"},
	} {
		var old Policy
		var edit Edit
		if err := errors.Join(json.Unmarshal([]byte(c.old), &old), json.Unmarshal([]byte(c.edit), &edit)); err != nil {
			t.Fatal(err)
		}
		edited, err := edit.Apply(&old, "own")
		if err = errors.Join(edit.Validate(), err); err != nil {
			if !strings.Contains(err.Error(), c.want) {
				t.Errorf("%s on %s: %v, want %s", c.edit, c.old, err, c.want)
			}
		} else if got, _ := json.Marshal(edited); string(got) != c.want {
			t.Errorf("%s on %s: %s, want %s", c.edit, c.old, got, c.want)
		}
		if after, _ := json.Marshal(old); string(after) != c.old {
			t.Errorf("%s changed the shared policy %s", c.edit, c.old)
		}
	}
}

func FuzzEdit(f *testing.F) {
	f.Add(`{"users":["a",{"user_id":"b","tenant_id":"t"}],"max_opens":2}`, `{"remove":{"users":["a"]}}`)
	f.Add(`{"scopes":["s"]}`, `{"clear":["scopes"],"set":{"tenants":["t"],"expires_at":"2030-01-01T00:00:00Z"}}`)
	f.Fuzz(func(t *testing.T, oldText, editText string) {
		var old, again Policy
		var edit Edit
		if json.Unmarshal([]byte(oldText), &old) != nil || json.Unmarshal([]byte(editText), &edit) != nil ||
			old.Validate() != nil || edit.Validate() != nil {
			return
		}
		before := must.Get(json.Marshal(&old))
		edited, err := edit.Apply(&old, "own")
		if after := must.Get(json.Marshal(&old)); !bytes.Equal(before, after) {
			t.Errorf("the old policy changed from %s to %s", before, after)
		}
		if err != nil {
			return
		}
		if old.HasGrants() && !edited.HasGrants() {
			t.Error("the edit opens the key to its whole tenant")
		}
		written := must.Get(json.Marshal(edited))
		if err := json.Unmarshal(written, &again); err != nil || !bytes.Equal(written, must.Get(json.Marshal(&again))) {
			t.Errorf("%s does not read back: %v", written, err)
		}
	})
}
