package access

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/api"
	"github.com/keyturn/keyturn/release/client"
)

// A verdict is the answer for some keys of one edition.
type verdict struct {
	Prefix   string         `json:"prefix"`
	Granted  bool           `json:"granted"`
	Reason   posture.Reason `json:"reason"`
	TenantID string         `json:"tenant_id"`
	// KeyIDs is empty for a revoked edition, unless a bundle names its keys.
	KeyIDs []string `json:"key_ids"`

	live []api.KeyInfo
}

// workbookExplanation is granted if every verdict is, and otherwise has the first reason.
type workbookExplanation struct {
	Granted  bool           `json:"granted"`
	Reason   posture.Reason `json:"reason"`
	TenantID string         `json:"tenant_id"`
	Verdicts []*verdict     `json:"verdicts"`
	HasLink  bool           `json:"has_link,omitempty"`
}

// explainKeys answers for a filter's editions, or if shipped is not nil for those of their keys that a bundle needs.
func explainKeys(
	ctx context.Context, c *client.Client, request api.ExplainRequest, filter client.KeyFilter, shipped []string,
) (whole workbookExplanation, err error) {
	keys, err := client.Collect(c.ListKeys(ctx, filter))
	if err != nil {
		return whole, err
	}
	if shipped != nil {
		keys = pickKeys(keys, shipped)
	} else if whole.Verdicts, err = revokedEditions(ctx, c, request, filter); err != nil {
		return whole, err
	}
	answered := map[string]*verdict{}
	for _, key := range keys {
		// The server is asked once for all the keys that differ in nothing that it decides by.
		prefix := escrow.Prefix(key.KeyID)
		alike := fmt.Sprintf("%q %q %q %q %t %d",
			prefix, key.Lane, key.PolicyID, key.Recipients, key.Suspended, key.Releases)
		if answered[alike] == nil {
			request.KeyID = key.KeyID
			answer, err := c.Explain(ctx, request)
			if err != nil {
				return whole, err
			}
			answered[alike], whole.HasLink = whole.verdictFor(prefix, answer), answer.HasLink
		}
		v := answered[alike]
		if v.KeyIDs = append(v.KeyIDs, key.KeyID); key.Lane != "" {
			v.live = append(v.live, key)
		}
	}
	if len(whole.Verdicts) == 0 {
		return whole, cli.NothingMatched(ctx, c, filter)
	}
	slices.SortStableFunc(whole.Verdicts, func(a, b *verdict) int {
		_, first := escrow.SplitEdition(a.Prefix)
		_, second := escrow.SplitEdition(b.Prefix)
		return cmp.Compare(first, second)
	})
	deciding := whole.Verdicts[max(0, slices.IndexFunc(whole.Verdicts, func(v *verdict) bool { return !v.Granted }))]
	whole.Granted, whole.Reason, whole.TenantID = deciding.Granted, deciding.Reason, deciding.TenantID
	return whole, nil
}

// pickKeys returns a key for each id. One that is not live has only its id.
func pickKeys(live []api.KeyInfo, ids []string) (picked []api.KeyInfo) {
	byID := make(map[string]api.KeyInfo, len(live))
	for _, key := range live {
		byID[key.KeyID] = key
	}
	for _, id := range ids {
		key := byID[id]
		key.KeyID = id
		picked = append(picked, key)
	}
	return picked
}

func revokedEditions(
	ctx context.Context, c *client.Client, request api.ExplainRequest, filter client.KeyFilter,
) (verdicts []*verdict, err error) {
	for edition, err := range c.DescribeWorkbook(ctx, filter) {
		if err != nil {
			return nil, cli.ExplainOlderServer(c, err)
		}
		if edition.State == "revoked" {
			v := &verdict{Prefix: edition.Prefix, Reason: posture.Revoked, KeyIDs: []string{}}
			if !request.Link {
				v.TenantID = cmp.Or(request.TenantID, edition.TenantID)
			}
			verdicts = append(verdicts, v)
		}
	}
	return verdicts, nil
}

func (w *workbookExplanation) verdictFor(prefix string, answer api.Explanation) *verdict {
	for _, v := range w.Verdicts {
		if v.Prefix == prefix && v.Reason == answer.Reason {
			return v
		}
	}
	v := &verdict{Prefix: prefix, Granted: answer.Granted, Reason: answer.Reason, TenantID: answer.TenantID}
	w.Verdicts = append(w.Verdicts, v)
	return v
}

func (w *workbookExplanation) describe(request api.ExplainRequest) (lines []string) {
	verdictsOf := map[string]int{}
	for _, v := range w.Verdicts {
		verdictsOf[v.Prefix]++
	}
	for _, v := range w.Verdicts {
		what := "the keys of " + v.Prefix
		if verdictsOf[v.Prefix] > 1 {
			paths := make([]string, len(v.KeyIDs))
			for i, id := range v.KeyIDs {
				path, _ := escrow.Path(id)
				paths[i] = cmp.Or(path, id)
			}
			what = cli.Plural(len(paths), "key") + " of " + v.Prefix + ": " + cli.Abridge(paths)
		}
		lines = append(lines, describeAnswer(request, v.TenantID, v.Reason, what)...)
		lines = append(lines, describeKeys(v.live)...)
	}
	return lines
}
