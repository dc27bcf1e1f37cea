package server

import (
	"errors"
	"log/slog"
	"net/netip"
	"slices"
	"time"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/escrow/atrest"
	"github.com/keyturn/keyturn/escrow/etcd"
	"github.com/keyturn/keyturn/internal/records/accounts"
	"github.com/keyturn/keyturn/internal/storage/rootkey"
	"github.com/keyturn/keyturn/internal/text/redact"
	"github.com/keyturn/keyturn/release"
	"github.com/keyturn/keyturn/release/agekeys"
	"github.com/keyturn/keyturn/release/epoch"
	"github.com/keyturn/keyturn/release/hls"
	"github.com/keyturn/keyturn/release/keyset"
	"github.com/keyturn/keyturn/release/share"
)

// A struct that embeds redacted prints as "[redacted]" under fmt, slog and encoding/json.
type redacted = redact.Always

// Config needs OperatorToken, and either Memory or both DataDir and RootKey. It prints as redacted.
type Config struct {
	redacted

	// OperatorToken may do anything. It is 32 characters or more.
	OperatorToken string
	// JWT or Verifier, but not both, identifies callers whose tokens the server did not issue.
	JWT      JWT
	Verifier release.Verifier
	// VerifierIssuer and MultiTenant are what the handshake document says of Verifier's tokens.
	VerifierIssuer string
	MultiTenant    bool
	// Login lets people sign in at JWT's provider.
	Login Login

	// Memory keeps nothing: the keys and the audit log end with the server.
	Memory bool
	// DataDir holds the audit log, and also the store unless Etcd or Store is set.
	DataDir string
	// Etcd, if set, holds the store, which the nodes of a cluster share.
	Etcd *etcd.Config
	// Store holds only ciphertext. The caller closes it, after the server.
	Store escrow.Store
	// RootKey encrypts the store and its backups. It is a [RootKeyFile], a [TransitKey] or the caller's
	// own. To be rotated, that needs a method Add(context.Context) error that makes a new version.
	RootKey atrest.RootKey
	// Journal is by default none.
	Journal Journal

	// AuditSync makes each release and write wait until its audit line is on disk.
	AuditSync bool
	// AuditMaxBytes is the size beyond which the oldest audit files are deleted: 1 GiB by default.
	AuditMaxBytes int64

	// OpenWindow is how long one open covers its reader's releases under max_opens: 4 hours by default.
	OpenWindow time.Duration
	// TenantQuota limits what each tenant may hold.
	TenantQuota actors.Quota

	// Content is where shared workbooks are kept. Its folder is by default "content" in DataDir. With Etcd there
	// is no default, since all nodes need the same.
	Content share.Options

	// Lanes are added to the epoch, keyset, age and HLS lanes, which every server has.
	// An [epoch.Options] or a [keyset.Options] here configures that lane.
	Lanes []release.Lane

	// These are as in [release.Config].
	CORSOrigins             []string
	BehindProxy             bool
	TrustedProxies          []netip.Prefix
	CallerRate, AddressRate float64

	// CertFile and KeyFile hold the PEM chain and key with which [Server.Serve] serves TLS.
	// They are read again when they change. ACME takes their place.
	CertFile, KeyFile string
	ACME              ACME
	// PublicURL is the address that pages and links carry: by default that of ACME.Domain.
	PublicURL string
	// MaxConnections is how many [Server.Serve] serves at once: 2,048 by default.
	MaxConnections int

	// Logger is by default none.
	Logger *slog.Logger
}

// A ConfigError says which field of a [Config] is wrong.
type ConfigError struct {
	Field string // such as "RootKey" or "JWT.Secret"
	Err   error
}

// Error names the field, and says what is wrong with it.
func (e *ConfigError) Error() string { return "Config." + e.Field + ": " + e.Err.Error() }

// Unwrap returns Err.
func (e *ConfigError) Unwrap() error { return e.Err }

func invalid(field, problem string) error { return &ConfigError{field, errors.New(problem)} }

func (c *Config) check() error {
	if err := accounts.CheckOperatorToken(c.OperatorToken); err != nil {
		return &ConfigError{"OperatorToken", err}
	}
	if err := c.Login.check(c.JWT); err != nil {
		return err
	}
	switch {
	case c.Memory && (c.DataDir != "" || c.Etcd != nil || c.Store != nil || c.RootKey != nil):
		return invalid("Memory", "it keeps nothing, so it cannot go with DataDir, Etcd, Store or RootKey")
	case !c.Memory && c.DataDir == "":
		return invalid("DataDir", "a folder is needed, or Memory to keep nothing")
	case !c.Memory && c.RootKey == nil:
		return invalid("RootKey", "a key is needed to encrypt the store")
	case c.Etcd != nil && c.Store != nil:
		return invalid("Store", "it cannot go with Etcd")
	case c.Verifier != nil && c.JWT != JWT{}:
		return invalid("Verifier", "it cannot go with JWT")
	case c.Verifier == nil && (c.VerifierIssuer != "" || c.MultiTenant):
		return invalid("Verifier", "VerifierIssuer and MultiTenant need it")
	case (c.CertFile == "") != (c.KeyFile == ""):
		return invalid("CertFile", "it goes together with KeyFile")
	case len(c.TrustedProxies) > 0 && !c.BehindProxy:
		return invalid("TrustedProxies", "it needs BehindProxy")
	case slices.Contains(c.Lanes, nil):
		return invalid("Lanes", "one of them is nil")
	}
	for field, limit := range map[string]float64{
		"AuditMaxBytes": float64(c.AuditMaxBytes), "MaxConnections": float64(c.MaxConnections),
		"CallerRate": c.CallerRate, "AddressRate": c.AddressRate, "JWT.Refresh": float64(c.JWT.Refresh),
		"OpenWindow": float64(c.OpenWindow), "TenantQuota.Keys": float64(c.TenantQuota.Keys),
		"TenantQuota.Bytes": float64(c.TenantQuota.Bytes),
	} {
		if !(limit >= 0) { // This refuses NaN too.
			return invalid(field, "it must be 0 or more")
		}
	}
	if file, ok := c.RootKey.(rootkey.File); ok {
		if err := file.CheckOutside(c.DataDir); err != nil {
			return &ConfigError{"RootKey", err}
		}
	}
	return c.Journal.check(c)
}

func (c *Config) allLanes() []release.Lane {
	lanes := []release.Lane{epoch.Options{}, keyset.Options{}, agekeys.Options{}, hls.Options{}}
	for _, lane := range c.Lanes {
		switch lane.(type) {
		case epoch.Options, *epoch.Options:
			lanes[0] = lane
		case keyset.Options, *keyset.Options:
			lanes[1] = lane
		case agekeys.Options, *agekeys.Options, hls.Options, *hls.Options:
		default:
			lanes = append(lanes, lane)
		}
	}
	return lanes
}

// RootKeyFile returns the root key in the file at path, which must be outside
// [Config.DataDir]. [Open] makes the file if both it and the store are new.
func RootKeyFile(path string) atrest.RootKey { return rootkey.File(path) }

// Transit says where a key is in the transit engine of Vault or OpenBao. It prints as redacted.
type Transit struct {
	redacted
	// Key is "name" or "mount/name". URL must be https beyond loopback.
	URL, Key          string
	Namespace, CAFile string
	// The first of these that is set signs in: an AppRole, a token file, a token.
	RoleID, SecretIDFile, TokenFile, Token string
}

// TransitKey returns a root key that never leaves the transit engine. It sends nothing yet.
func TransitKey(t Transit) (atrest.RootKey, error) {
	return rootkey.NewTransit(rootkey.TransitConfig{
		URL: t.URL, Key: t.Key, Namespace: t.Namespace, CAFile: t.CAFile,
		RoleID: t.RoleID, SecretIDFile: t.SecretIDFile, TokenFile: t.TokenFile, Token: t.Token,
	})
}
