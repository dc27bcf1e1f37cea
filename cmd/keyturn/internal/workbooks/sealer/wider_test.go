package sealer_test

import (
	"encoding/json"
	"strings"
	"testing"
	"time"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/workbooks/sealer"
	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/release/api"
)

func TestWiderNamesOnlyWhatAllowsMore(t *testing.T) {
	edition := func(text string) *api.EditionState {
		policy, to, wrapped := strings.Cut(text, " to ")
		e := &api.EditionState{Prefix: "shop", TenantID: "acme", Wrapped: wrapped, Recipients: strings.Fields(to)}
		must.Succeed(t, json.Unmarshal([]byte(policy), &e.Policy))
		return e
	}
	const past, soon, later = `"2020-01-01T00:00:00Z"}`, `"2030-01-01T00:00:00Z"}`, `"2031-01-01T00:00:00Z"}`
	for _, c := range [][3]string{
		{`{}`, `{"users":["ann"],"scopes":["paid"],"tenants":["acme"],"max_opens":1} to a`, ""},
		{`{"tenants":["*"]}`, `{"tenants":["b"],"users":[{"user_id":"bo","tenant_id":"c"}]}`, ""},
		{`{"users":["ann"]}`, `{"users":[{"user_id":"ann","tenant_id":"acme"}]}`, ""},
		{`{"users":["ann"]}`, `{}`, "admits everyone in tenant acme"},
		{`{"users":["ann"]}`, `{"users":["ann","bob"],"scopes":["paid"]}`, "admits user bob, scope paid"},
		{`{"tenants":["b"]}`, `{"users":["ann"]}`, "admits user ann"},
		{`{}`, `{"users":[{"user_id":"bo","tenant_id":"c"}]}`, "user bo of tenant c"},
		{`{}`, `{"tenants":["*"]}`, "any authenticated caller"},
		{`{"not_before":` + past, `{}`, ""},
		{`{"not_before":` + later, `{"not_before":` + soon, "opens before 2031"},
		{`{"expires_at":` + later, `{"expires_at":` + soon, ""},
		{`{"expires_at":` + soon, `{"expires_at":` + later, "expires later"},
		{`{"expires_at":` + past, `{}`, "never expires"},
		{`{"max_releases":1}`, `{}`, "no limit on releases"},
		{`{"max_opens":1}`, `{"max_opens":2}`, "allows 2 opens"},
		{`{"max_opens":0}`, `{"max_opens":1}`, "allows 1 open (was 0)"},
		{`{"track_readers":true}`, `{"max_opens":2}`, ""},
		{`{"track_readers":true}`, `{}`, "does not track"},
		{`{"wrapped_only":true}`, `{}`, "only wrapped"},
		{`{"wrapped_only":true}`, `{} to a`, ""},
		{`{} to a b`, `{} to b`, ""},
		{`{} to a`, `{} to a b`, "also wrapped to b"},
		{`{} to a`, `{"wrapped_only":true}`, "wrapped custody"},
		{`null`, `{}`, "differ in policy"},
		{`null`, `null`, ""},
	} {
		ways := sealer.Wider(edition(c[0]), edition(c[1]), time.Date(2027, 1, 1, 0, 0, 0, 0, time.UTC))
		if len(ways) != min(len(c[2]), 1) || !strings.Contains(strings.Join(ways, ""), c[2]) {
			t.Errorf("from %s to %s: got %q, want %q", c[0], c[1], ways, c[2])
		}
	}
}
