package access

import (
	"maps"
	"slices"
	"testing"

	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release"
	"github.com/keyturn/keyturn/release/client"
)

func TestAChangeOfPolicyListsOnlyKeysThatDiffer(t *testing.T) {
	const token = servertest.OperatorToken
	s := servertest.New(t, nil, release.Config{})
	for id, user := range map[string]string{"shop:YQ": "ann", "shop:Yg": "ann", "shop~2:YQ": "bob", "shop~2:Yg": "cy"} {
		s.Put(token, id, `{"users":["`+user+`"]}`)
	}
	c, shop := s.Client(token), []client.KeyFilter{{Prefix: "shop"}}
	before := must.Get(readPolicies(t.Context(), c, shop))
	if got := slices.Sorted(maps.Keys(before)); !slices.Equal(got, []string{"shop", "shop~2:YQ", "shop~2:Yg"}) {
		t.Errorf("read the policies of %q", got)
	}
	must.Get(c.SetPolicy(t.Context(), shop[0], posture.Policy{Users: []posture.User{{UserID: "bob"}}}))
	after := groupByPolicy(must.Get(listMatchingKeys(t.Context(), c, shop)))
	if got := droppedGrants(before, after); !slices.Equal(got, []string{"user ann", "user cy"}) {
		t.Errorf("dropped %q", got)
	}
	must.Get(c.DeletePrefix(t.Context(), "shop"))
	if _, err := readPolicies(t.Context(), c, shop); err == nil {
		t.Error("a revoked workbook matched")
	}
}
