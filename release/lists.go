package release

import (
	"reflect"

	"github.com/keyturn/keyturn/internal/fault"
	"github.com/keyturn/keyturn/internal/records/keys"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/api"
	"github.com/keyturn/keyturn/release/internal/listlimit"
)

const (
	maxScopes = 256
	// An entry takes 4 bytes or more, so no policy within 64 KiB has a longer list.
	maxPolicyEntries = 64 << 10 / 4
	maxEventValues   = 100_000
)

// lists has the limit of every list and map in a request's body. [Call.Bind] refuses a body that is over one before
// it decodes anything, because short entries take a hundred times their size in memory. So handlers need not count.
var lists = listlimit.New(
	limit[api.ReleaseKeysRequest]("KeyIDs", api.MaxKeysAsked, fault.BadRequest,
		"key_ids holds %d ids, and the limit is %d keys a batch release"),
	limit[api.PutKeysRequest]("Keys", api.MaxKeysWritten, fault.BadRequest,
		"keys holds %d entries, and the limit is %d keys a write").Naming(whichKey),
	limit[api.KeyMaterial]("Wrapped", keys.MaxRecipients, fault.BadRequest,
		"wrapped holds %d recipients, and the limit is %d a key"),
	limit[api.MintRequest]("Paths", api.MaxKeysWritten, fault.BadRequest,
		"paths holds %d entries, and the limit is %d keys a write"),

	limit[api.GrantRequest]("Keys", api.MaxKeysWritten, fault.BadRequest,
		"%d keys are over the limit of %d keys a write").Naming(whichGrant),
	limit[api.GrantRequest]("Recipients", keys.MaxRecipients, fault.BadRequest,
		"%d recipients are over the limit of %d recipients a key"),
	limit[api.GrantKey]("Wrapped", keys.MaxRecipients, fault.BadRequest,
		`"wrapped" has %d copies, and the limit is %d recipients a key`),

	policyLimit("Tenants"), policyLimit("Users"), policyLimit("Scopes"),
	limit[posture.Edit]("Clear", maxPolicyEntries, fault.TooLarge, "clear holds %d, and the limit is %d"),
	limit[api.ExplainRequest]("Scopes", maxPolicyEntries, fault.BadRequest, "scopes holds %d, and the limit is %d"),
	limit[api.TokenRequest]("Scopes", maxScopes, fault.BadRequest, "scopes holds %d, and the limit is %d"),

	limit[api.PutBlobsRequest]("Blobs", api.MaxBlobs, fault.TooLarge, "blobs holds %d, and the limit is %d a write"),
	limit[api.LinksRequest]("Readers", api.MaxLinksMade, fault.BadRequest, "readers holds %d, and the limit is %d"),
	limit[api.AgeUnwrapRequest]("Stanzas", api.MaxAgeStanzas, fault.BadRequest,
		"stanzas holds %d, and the limit is %d"),
	limit[api.HLSFilm]("Playlists", api.MaxHLSPlaylists, fault.BadRequest, "playlists holds %d, and the limit is %d"),
	limit[api.EventKeysRequest]("Requests", api.MaxKeysAsked, fault.BadRequest,
		"requests must be a list, and the limit is %[2]d keys a batch release"),
	limit[api.EventRegistration]("Event", maxEventValues, fault.BadRequest,
		"the event and its tags hold %d values, and the limit is %d"),
)

// limit bounds a field of Body. The message is formatted with the count and the limit.
func limit[Body any](field string, most int, refuse func(string, ...any) error, message string) listlimit.Limit {
	return listlimit.Limit{
		Struct: reflect.TypeFor[Body](), Field: field, Max: most,
		Refuse: func(count int) error { return refuse(message, count, most) },
	}
}

func policyLimit(field string) listlimit.Limit {
	return listlimit.Limit{
		Struct: reflect.TypeFor[posture.Policy](), Field: field, Max: maxPolicyEntries,
		Refuse: func(int) error {
			return fault.TooLarge("the policy is over the limit of 64 KiB: grant a scope in place of many users")
		},
	}
}

func whichKey(i, count int, err error) error {
	if count == 1 {
		return err
	}
	return fault.BadRequest("key %d of %d: %v", i+1, count, err)
}

func whichGrant(i, _ int, err error) error { return fault.BadRequest("keys[%d]: %v", i, err) }
