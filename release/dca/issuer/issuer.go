// Package issuer is the DCA lane of a keyturn server: it unlocks the pages of
// the publishers that it trusts, for readers who hold an item's scope or a
// share token.
//
// It stores no content key. Each request brings the keys, wrapped to one of the
// issuer's own; the issuer verifies whose page it is, asks the posture actor
// about each item, and unwraps only what that allows.
package issuer

import (
	"cmp"
	"crypto"
	"crypto/ecdsa"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/internal/fetch/jwks"
	"github.com/keyturn/keyturn/internal/text/redact"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/dca"
	"github.com/keyturn/keyturn/release/dca/internal/blob"
	"github.com/keyturn/keyturn/release/dca/internal/claims"
)

const lane = "dca"

// Options configure an [Issuer].
type Options struct {
	Keys       []Key
	Publishers []Publisher
	// DeliverWrapKeys answers with a scope's wrap keys, where a request has them
	// and no share token, in place of each item's content key.
	DeliverWrapKeys bool
	// RequireProofs refuses requests without an issuerJWT.
	RequireProofs bool
	// Cookie names a cookie that may hold a reader's token. It counts only on the
	// unlock route, and only in requests from pages of that route's own origin.
	Cookie string
	// Logger is by default none.
	Logger *slog.Logger
}

// A Key is one of the issuer's private keys. It prints as redacted.
type Key struct {
	redact.Always
	ID string
	// Private is an *ecdsa.PrivateKey on P-256, or an *rsa.PrivateKey.
	Private crypto.Signer
	// Publisher, if set, reserves the key for that domain's pages, which can then
	// use only reserved keys. A wrapped key does not name its publisher, so
	// publishers that share a key also share their scopes.
	Publisher string
}

// A Publisher is a site whose pages the issuer unlocks.
type Publisher struct {
	Domain string
	// Keys are the files and JWKS URLs that hold its public signing keys.
	Keys []string
	// Tenant is where its readers hold their scopes; by default the default tenant.
	Tenant string
	// Resources, if any, are the only resource ids that it may claim. A "*" stands for any text.
	Resources []string
}

// An Issuer serves the lane's routes. It prints as redacted.
type Issuer struct {
	redact.Always
	keys, unreserved []*privateKey
	publishers       map[string]*publisher
	deliverWrapKeys  bool
	requireProofs    bool
	cookie           string
}

type privateKey struct {
	public      jwks.Key
	thumbprint  string
	unwrapper   crypto.PrivateKey
	reservedFor string
}

type publisher struct {
	domain, tenant string
	signers        []*jwks.Source
	// resources matches the ids that it may claim.
	resources *regexp.Regexp
	// keys are those reserved for this publisher, or else the unreserved ones.
	keys []*privateKey
}

// New checks the options and reads the publishers' key files. It fetches nothing.
func New(options Options) (*Issuer, error) {
	if len(options.Keys) == 0 || len(options.Publishers) == 0 {
		return nil, errors.New("a DCA issuer needs a key of its own and a publisher to trust")
	}
	if options.Cookie != "" && (&http.Cookie{Name: options.Cookie}).Valid() != nil {
		return nil, errors.New("the DCA cookie must be given by its name alone, such as __Host-session")
	}
	log := cmp.Or(options.Logger, slog.New(slog.DiscardHandler))
	i := &Issuer{deliverWrapKeys: options.DeliverWrapKeys, requireProofs: options.RequireProofs, cookie: options.Cookie}
	i.publishers = map[string]*publisher{}
	for _, p := range options.Publishers {
		if err := i.trust(p, log); err != nil {
			return nil, fmt.Errorf("DCA publisher: %w", err)
		}
	}
	for _, key := range options.Keys {
		if err := i.addKey(key); err != nil {
			return nil, fmt.Errorf("DCA key %q: %w", key.ID, err)
		}
	}
	tenants := map[string]bool{}
	for _, p := range i.publishers {
		if len(p.keys) == 0 {
			p.keys, tenants[p.tenant] = i.unreserved, true
		}
		if len(p.keys) == 0 || len(p.keys) > dca.MaxIssuerKeys {
			return nil, fmt.Errorf("the DCA publisher %s may use %d of the issuer's keys, and needs 1 to %d",
				p.domain, len(p.keys), dca.MaxIssuerKeys)
		}
	}
	if len(tenants) > 1 {
		log.Warn("publishers of several tenants share the DCA keys, so a scope held in one tenant can unlock that "+
			"scope in another: reserve a key for each",
			"tenants", slices.Sorted(maps.Keys(tenants)))
	}
	return i, nil
}

func (i *Issuer) trust(p Publisher, log *slog.Logger) error {
	domain, err := claims.Domain(p.Domain)
	switch {
	case err != nil:
		return err
	case i.publishers[domain] != nil:
		return fmt.Errorf("%s is listed twice", domain)
	case len(p.Keys) == 0:
		return fmt.Errorf("%s has no signing key to trust", domain)
	}
	trusted := &publisher{domain: domain, tenant: cmp.Or(p.Tenant, posture.DefaultTenant)}
	if trusted.resources, err = compileResources(p.Resources); err != nil {
		return fmt.Errorf("%s: %w", domain, err)
	}
	for _, location := range p.Keys {
		source, err := jwks.Open(location, jwks.Signing, log)
		if err != nil {
			return fmt.Errorf("%s: %w", domain, err)
		}
		trusted.signers = append(trusted.signers, source)
	}
	i.publishers[domain] = trusted
	return nil
}

// compileResources returns an expression for the ids that fit one of the patterns, or for every id if there are none.
func compileResources(patterns []string) (*regexp.Regexp, error) {
	if len(patterns) == 0 {
		patterns = []string{"*"}
	}
	choices := make([]string, len(patterns))
	for n, pattern := range patterns {
		if !isName(pattern) {
			return nil, errors.New("a resource id must be 1 to 1,024 bytes without control characters")
		}
		choices[n] = strings.ReplaceAll(regexp.QuoteMeta(pattern), `\*`, ".*")
	}
	return regexp.Compile("^(?:" + strings.Join(choices, "|") + ")$")
}

func (i *Issuer) addKey(key Key) (err error) {
	if key.ID == "" || key.Private == nil {
		return errors.New("it needs an id and a private key")
	}
	added := &privateKey{public: jwks.Key{ID: key.ID, Public: key.Private.Public()}, unwrapper: key.Private}
	err = blob.CheckRecipient(added.public.Public)
	if private, ok := key.Private.(*ecdsa.PrivateKey); ok && err == nil {
		added.unwrapper, err = private.ECDH()
	}
	if key.Publisher != "" && err == nil {
		added.reservedFor, err = claims.Domain(key.Publisher)
	}
	if err == nil {
		added.thumbprint, err = jwks.Thumbprint(added.public.Public)
	}
	if err != nil {
		return err
	}
	for _, other := range i.keys {
		if other.public.ID == key.ID {
			return errors.New("two keys have this id")
		}
		if other.thumbprint == added.thumbprint && other.reservedFor != added.reservedFor {
			return fmt.Errorf("it is the same key as %q, so it cannot be reserved apart from that one", other.public.ID)
		}
	}
	switch p := i.publishers[added.reservedFor]; {
	case added.reservedFor == "":
		i.unreserved = append(i.unreserved, added)
	case p == nil:
		return fmt.Errorf("it is reserved for %s, which is not trusted", added.reservedFor)
	default:
		p.keys = append(p.keys, added)
	}
	i.keys = append(i.keys, added)
	return nil
}

// publisher returns the trusted publisher of that domain, or nil.
func (i *Issuer) publisher(name string) *publisher {
	domain, _ := claims.Domain(name) // a bad name gives "", which no publisher has
	return i.publishers[domain]
}
