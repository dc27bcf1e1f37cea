package access

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/internal/text/near"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/api"
	"github.com/keyturn/keyturn/release/client"
)

// The hints in this file come after the change itself, and one that cannot be fetched is left out.

const recentRowsCompared = 1000

// knownUsers returns those whom issued tokens name and, for the users of JWTs, the node's recent callers.
func knownUsers(ctx context.Context, c *client.Client) (users []posture.User) {
	tokens, _ := client.Collect(c.ListTokens(ctx))
	for _, token := range tokens {
		users = append(users, posture.User{UserID: token.UserID, TenantID: token.TenantID})
	}
	recent, _ := c.RecentRows(ctx, recentRowsCompared)
	for _, row := range recent.Rows {
		// A link's reader has no tenant, and is blocked in that of the workbook.
		if row.User != "" && row.Tenant != "" && row.Role != posture.Operator {
			users = append(users, posture.User{UserID: row.User, TenantID: row.Tenant})
		}
	}
	return users
}

func blockedUsers(ctx context.Context, c *client.Client) (users []posture.User) {
	blocks, _ := client.Collect(c.ListBlocks(ctx))
	for _, block := range blocks {
		users = append(users, posture.User{UserID: block.UserID, TenantID: block.TenantID})
	}
	return users
}

// nearUsers returns, as arguments, those of users who may have been meant in place of typed.
// If typed is among them, only another letter case counts: user1 is then no typo for user2.
func nearUsers(typed posture.User, users []posture.User) (meant []string) {
	isKnown, byTenant := slices.Contains(users, typed), map[string][]string{}
	for _, user := range users {
		if !isKnown || (user.TenantID == typed.TenantID && strings.EqualFold(user.UserID, typed.UserID)) {
			byTenant[user.TenantID] = append(byTenant[user.TenantID], user.UserID)
		}
	}
	meant = near.Among(typed.UserID, byTenant[typed.TenantID])
	delete(byTenant, typed.TenantID)
	for _, tenant := range slices.Sorted(maps.Keys(byTenant)) {
		for _, name := range slices.Compact(slices.Sorted(slices.Values(byTenant[tenant]))) {
			if strings.EqualFold(name, typed.UserID) {
				meant = append(meant, name+" --tenant "+tenant)
			}
		}
	}
	return meant
}

// suggestTokens never repeats typed, which may be a secret.
func suggestTokens(typed string, tokens []api.TokenInfo) string {
	var ids, users, own []string
	for _, token := range tokens {
		ids, users = append(ids, token.ID), append(users, token.UserID)
	}
	if meant := near.Among(typed, ids); len(meant) > 0 {
		return cli.DidYouMean(meant)
	}
	if slices.Contains(users, typed) {
		users = []string{typed}
	} else {
		users = near.Among(typed, users)
	}
	for _, token := range tokens {
		if slices.Contains(users, token.UserID) {
			own = append(own, fmt.Sprintf("%s is for %s of tenant %s", token.ID, token.UserID, token.TenantID))
		}
	}
	if len(own) == 0 {
		return " (keyturn token list gives the ids)"
	}
	return " (give a token's id: " + cli.Abridge(own) + "; or shut a user out with keyturn user block)"
}
