package release

import (
	"net/http"

	"github.com/keyturn/keyturn/internal/version"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/api"
)

func (s *Server) keyRoutes() []Route {
	return []Route{{
		ID: "releaseKey", Method: http.MethodPost, Path: keyPath, Summary: "Release a key, raw or wrapped to a DID",
		Role: posture.Client, Action: "release", Handle: s.releaseKey, Body: api.ReleaseKeyRequest{},
		OptionalBody: true, Answer: api.ReleasedKey{},
	}, {
		ID: "releaseKeys", Method: http.MethodPost, Path: "/rcp/keys/release", Summary: "Release up to 1,000 keys",
		Role: posture.Client, Action: "release", Handle: s.releaseKeys, Body: api.ReleaseKeysRequest{},
		Answer: api.ReleasedKeys{},
	}, {
		ID: "openKeys", Method: http.MethodPost, Path: "/rcp/keys/open",
		Summary: "Release up to 1,000,000 keys, all or none", Role: posture.Client, Action: "release",
		Handle: s.openKeys, Body: api.OpenRequest{}, Answer: api.Opened{}, MaxBody: api.MaxOpenBody,
		Timeout: prefixTimeout,
	}, {
		ID: "putKey", Method: http.MethodPut, Path: keyPath, Summary: "Escrow a key, overwriting any other",
		Role: posture.Engine, Action: "put", Handle: s.putKey, Body: api.PutKeyRequest{},
		Status: http.StatusNoContent,
	}, {
		ID: "putKeys", Method: http.MethodPost, Path: "/rcp/keys", Summary: "Escrow up to 100 keys, all or none",
		Role: posture.Engine, Action: "put", Handle: s.putKeys, Body: api.PutKeysRequest{},
		Status: http.StatusNoContent,
	}, {
		ID: "mintKeys", Method: http.MethodPost, Path: "/rcp/keys/mint",
		Summary: "Make and escrow a key for each of up to 100 paths", Role: posture.Engine, Action: "mint",
		Handle: s.mintKeys, Body: api.MintRequest{}, Answer: api.MintedKeys{},
	}, {
		ID: "nextEdition", Method: http.MethodPost, Path: "/rcp/editions",
		Summary: "Reserve the next unused edition of a workbook", Role: posture.Engine, Action: "edition",
		Handle: s.claimEdition, Body: api.Edition{}, Answer: api.Edition{}, Status: http.StatusCreated,
	}, {
		ID: "editionPolicy", Method: http.MethodGet, Path: "/rcp/editions",
		Summary: "Give the policy that all keys of one edition share", Role: posture.Engine, Action: "list",
		Handle: s.editionPolicy, Query: []string{"prefix"}, Answer: api.EditionPolicy{},
	}, {
		ID: "describeWorkbook", Method: http.MethodGet, Path: "/rcp/workbook",
		Summary: "Describe the editions of a prefix", Role: posture.Engine, Action: "list",
		Handle: s.listEditions, Query: []string{"prefix", "exact", "after", "limit"}, Answer: api.EditionPage{},
	}, {
		ID: "beginReplacement", Method: http.MethodPost, Path: "/rcp/replacements",
		Summary: "Begin to replace an edition's keys all at once", Role: posture.Engine, Action: "replace.begin",
		Handle: s.beginReplacement, Body: api.ReplacementRequest{}, Answer: api.Replacement{},
		Status: http.StatusCreated, Timeout: prefixTimeout,
	}, {
		ID: "switchReplacement", Method: http.MethodPost, Path: "/rcp/replacements/switch",
		Summary: "Switch an edition to the keys that are staged", Role: posture.Engine, Action: "replace",
		Handle: s.switchReplacement, Body: api.SwitchRequest{}, Status: http.StatusNoContent,
	}, {
		ID: "suspend", Method: http.MethodPost, Path: "/rcp/keys/suspend",
		Summary: "Stop releasing the keys of a prefix and its editions", Role: posture.Admin, Action: "suspend",
		Revokes: true, Handle: s.suspendPrefix, Query: []string{"prefix", "exact"}, Answer: api.Updated{},
	}, {
		ID: "resume", Method: http.MethodPost, Path: "/rcp/keys/resume",
		Summary: "End a suspension", Role: posture.Admin, Action: "resume",
		Handle: s.suspendPrefix, Query: []string{"prefix", "exact"}, Answer: api.Updated{},
	}, {
		ID: "listReaders", Method: http.MethodGet, Path: "/rcp/readers",
		Summary: "List who opened the editions of a prefix that track their readers", Role: posture.Admin,
		Action: "list", Handle: s.listReaders, Query: []string{"prefix", "exact", "after", "limit"},
		Answer: api.ReaderPage{},
	}, {
		ID: "revokeKey", Method: http.MethodDelete, Path: keyPath, Summary: "Revoke a key",
		Role: posture.Admin, Action: "revoke", Revokes: true, Handle: s.revokeKey, Answer: api.Deleted{},
	}, {
		ID: "revokePrefix", Method: http.MethodDelete, Path: "/rcp/keys",
		Summary: "Revoke a prefix and its editions", Role: posture.Admin, Action: "revoke", Revokes: true,
		Handle: s.revokePrefix, Query: []string{"prefix", "exact"}, Answer: api.Deleted{}, Timeout: prefixTimeout,
	}, {
		ID: "listKeys", Method: http.MethodGet, Path: "/rcp/keys", Summary: "List keys, without their bytes",
		Role: posture.Admin, Action: "list", Handle: s.listKeys,
		Query: []string{"prefix", "exact", "key_id", "shared_policies", "after", "limit"}, Answer: api.KeyPage{},
	}, {
		ID: "setPolicy", Method: http.MethodPut, Path: "/rcp/keys/policy",
		Summary: "Replace the policy of a key, or of a prefix and its editions", Role: posture.Admin,
		Action: "policy", Handle: s.setPolicy, Query: []string{"prefix", "exact", "key_id"}, Body: posture.Policy{},
		Answer: api.Updated{}, Timeout: prefixTimeout,
	}, {
		ID: "explain", Method: http.MethodPost, Path: "/rcp/keys/explain",
		Summary: "Say why a caller would be granted or refused a key", Role: posture.Admin, Action: "explain",
		Handle: s.explain, Body: api.ExplainRequest{}, Answer: api.Explanation{},
	}, {
		ID: "editPolicy", Method: http.MethodPost, Path: "/rcp/keys/policy",
		Summary: "Change parts of the policy of a key, or of a prefix and its editions", Role: posture.Admin,
		Action: "policy", Handle: s.editPolicy, Query: []string{"prefix", "exact", "key_id"}, Body: posture.Edit{},
		Answer: api.Updated{}, Timeout: prefixTimeout,
	}, {
		ID: "grant", Method: http.MethodPost, Path: "/rcp/keys/grant",
		Summary: "Add recipients to up to 100 wrapped keys, all or none", Role: posture.Client, Action: "grant",
		Handle: s.changeRecipients, Body: api.GrantRequest{}, Answer: api.Changed{},
	}, {
		ID: "ungrant", Method: http.MethodPost, Path: "/rcp/keys/ungrant",
		Summary: "Remove recipients from up to 100 wrapped keys, all or none", Role: posture.Client,
		Action: "ungrant", Revokes: true, Handle: s.changeRecipients, Body: api.GrantRequest{},
		Answer: api.Changed{},
	}}
}

func (s *Server) accountRoutes() []Route {
	paging := []string{"after", "limit"}
	return []Route{{
		ID: "whoAmI", Method: http.MethodGet, Path: "/whoami", Summary: "Say whom the token names",
		Role: posture.Client, Action: "whoami", Handle: s.whoami, Answer: posture.Identity{},
	}, {
		ID: "issueToken", Method: http.MethodPost, Path: "/admin/tokens", Summary: "Issue a token",
		Role: posture.Admin, Action: "token.create", Handle: s.issueToken, Body: api.TokenRequest{},
		Answer: api.IssuedToken{}, Status: http.StatusCreated,
	}, {
		ID: "listTokens", Method: http.MethodGet, Path: "/admin/tokens", Summary: "List issued tokens",
		Role: posture.Admin, Action: "token.list", Handle: s.listTokens, Query: paging, Answer: api.TokenPage{},
	}, {
		ID: "revokeToken", Method: http.MethodDelete, Path: "/admin/tokens/:id", Summary: "Revoke an issued token",
		Role: posture.Admin, Action: "token.revoke", Revokes: true, Handle: s.revokeToken, Answer: api.Deleted{},
	}, {
		ID: "blockUser", Method: http.MethodPut, Path: "/admin/blocks/:user",
		Summary: "Block a user, whatever token it holds", Role: posture.Admin, Action: "block", Revokes: true,
		Handle: s.blockUser, Query: []string{"tenant_id"}, Status: http.StatusNoContent,
	}, {
		ID: "unblockUser", Method: http.MethodDelete, Path: "/admin/blocks/:user", Summary: "Lift a block",
		Role: posture.Admin, Action: "unblock", Handle: s.unblockUser, Query: []string{"tenant_id"},
		Answer: api.Deleted{},
	}, {
		ID: "listBlocks", Method: http.MethodGet, Path: "/admin/blocks", Summary: "List blocked users",
		Role: posture.Admin, Action: "block.list", Handle: s.listBlocks, Query: paging, Answer: api.BlockPage{},
	}}
}

func (s *Server) serviceRoutes() []Route {
	return []Route{{
		ID: "health", Method: http.MethodGet, Path: "/health", Summary: "Say that the process is alive",
		Answer: api.Health{}, Handle: func(call *Call) error { return call.Reply(api.Health{Status: "ok"}) },
	}, {
		ID: "ready", Method: http.MethodGet, Path: "/ready", Summary: "Say that keys can be released now",
		Answer: api.Health{}, Handle: s.ready,
	}, {
		ID: "openAPI", Method: http.MethodGet, Path: "/openapi.json", Summary: "Describe this API",
		Answer: map[string]any{},
		Handle: func(call *Call) error { return call.Reply(openAPIDocument(version.String(), s.routes)) },
	}, {
		ID: "handshake", Method: http.MethodGet, Path: "/.well-known/workbooks-runtime",
		Summary: "Describe this server to a client", Answer: api.Handshake{}, Handle: s.handshake,
	}, {
		ID: "metrics", Method: http.MethodGet, Path: "/metrics",
		Summary: "Give the metrics in Prometheus's text format", Role: posture.Operator, Action: "metrics",
		Produces: "text/plain", Handle: s.serveMetrics,
	}}
}
