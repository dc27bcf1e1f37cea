package posture

import (
	"encoding/json"
	"errors"
	"strings"
	"testing"
	"time"
)

var alice = Identity{UserID: "alice", TenantID: "acme", Role: Client, Scopes: []string{"premium"}}

func TestEnforce(t *testing.T) {
	anonymousMay := map[Posture][]bool{
		Public: {true, true, true}, GatedData: {true, false, false}, GatedRoute: {false, false, false},
	}
	for p, allowed := range anonymousMay {
		for i, d := range []Demand{Shell, Data, Full} {
			if err := Enforce(p, d, alice); err != nil {
				t.Errorf("%s %s refused a user: %v", p, d, err)
			}
			for _, caller := range []Identity{{}, {UserID: "dev", TenantID: "acme", Role: Operator}} {
				err := Enforce(p, d, caller)
				if allowed[i] != (err == nil) || allowed[i] == errors.Is(err, ErrUnauthorized) {
					t.Errorf("%s %s for %q: %v", p, d, caller.UserID, err)
				}
			}
		}
	}
	if Enforce("", Shell, alice) == nil || Enforce(Public, "", alice) == nil {
		t.Error("an unknown posture or demand was allowed")
	}
}

func TestParseAndStaticGuard(t *testing.T) {
	for name, want := range map[string]Posture{
		"PUBLIC": Public, "Gated-Data": GatedData, " gated_route": GatedRoute, "gated": "", "": "",
	} {
		got, err := Parse(name)
		if got != want || (err == nil) != (want != "") {
			t.Errorf("Parse(%q) = %q, %v", name, got, err)
		}
		if errors.Is(CheckStatic(got), ErrNotStaticSafe) == (want == Public) {
			t.Errorf("CheckStatic(%q) = %v", got, CheckStatic(got))
		}
	}
}

func TestRoles(t *testing.T) {
	if !Admin.Includes(Engine) || Engine.Includes(Admin) || Role("").Includes(Client) || Operator.Includes("") {
		t.Error("roles are out of order")
	}
	if _, err := ParseRole("operator"); err == nil {
		t.Error("a token may claim to be the operator")
	}
}

func TestPolicyCheck(t *testing.T) {
	now := time.Date(2027, 1, 1, 0, 0, 0, 0, time.UTC)
	for _, c := range []struct {
		policy, owner string
		want          Reason
	}{
		{`{}`, "acme", Granted},
		{`{}`, "other", OtherTenant},
		{`{}`, "", OtherTenant},
		{`{"tenants":["*"]}`, "other", Granted},
		{`{"tenants":["acme"]}`, "other", Granted},
		{`{"tenants":["other"]}`, "acme", NotGranted},
		{`{"users":["alice"]}`, "acme", Granted},
		{`{"users":["alice"]}`, "other", OtherTenant},
		{`{"users":["bob"]}`, "acme", NotGranted},
		{`{"users":[{"user_id":"alice","tenant_id":"acme"}]}`, "other", Granted},
		{`{"users":[{"user_id":"alice","tenant_id":"other"}]}`, "acme", NotGranted},
		{`{"users":["bob"],"scopes":["premium"]}`, "acme", Granted},
		{`{"scopes":["premium"]}`, "other", OtherTenant},
		{`{"not_before":"2027-01-01T00:00:00Z"}`, "acme", Granted},
		{`{"not_before":"2027-01-01T00:00:01Z"}`, "acme", TooEarly},
		{`{"expires_at":"2027-01-01T00:00:01Z"}`, "acme", Granted},
		{`{"expires_at":"2027-01-01T01:00:00+01:00"}`, "acme", Expired},
		{`{"max_releases":3}`, "acme", Granted},
		{`{"max_releases":2}`, "acme", UsedUp},
		{`{"max_releases":0}`, "acme", UsedUp},
		{`{"wrapped_only":true}`, "acme", WrappedOnly},
	} {
		var read, again Policy
		if err := json.Unmarshal([]byte(c.policy), &read); err != nil {
			t.Fatal(err)
		}
		written, _ := json.Marshal(read)
		if err := json.Unmarshal(written, &again); err != nil {
			t.Fatal(err)
		}
		use := Use{Owner: c.owner, Time: now, Released: 2}
		if got := again.Check(alice, use); got != c.want {
			t.Errorf("%s owned by %q: %s, want %s", c.policy, c.owner, got, c.want)
		}
		if got := again.Check(Identity{UserID: "dev", TenantID: "acme"}, use); got != Anonymous {
			t.Errorf("%s for dev: %s", c.policy, got)
		}
	}
}

func TestBadPoliciesNameTheCause(t *testing.T) {
	for policy, want := range map[string]string{
		`{"expires":"2027-01-01T00:00:00Z"}`:       `unknown field "expires"`,
		`{"Users":["a"]}`:                          `unknown field "Users"`,
		`{"users":[{"user_id":"a","tenant":"b"}]}`: `users: unknown field "tenant"`,
		`{"users":["a"],"users":[]}`:               "given twice",
		`{"users":"a"}`:                            "users must be a list",
		`{"users":[null]}`:                         "empty user_id",
		`{"scopes":[""]}`:                          "empty name",
		`{"expires_at":"tomorrow"}`:                "RFC 3339",
		`{"expires_at":"0001-01-01T00:00:00Z"}`:    "RFC 3339",
		`{"max_releases":-1}`:                      "negative",
		`{"max_releases":1.5}`:                     "whole number",
		`null`:                                     "JSON object",
		`{"not_before":"2028-01-01T00:00:00Z","expires_at":"2027-01-01T00:00:00Z"}`: "must come before",
	} {
		if err := json.Unmarshal([]byte(policy), new(Policy)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", policy, err, want)
		}
	}
}
