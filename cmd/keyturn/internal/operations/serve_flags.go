package operations

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"slices"
	"time"

	"github.com/spf13/pflag"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/cmd/keyturn/internal/config"
	"github.com/keyturn/keyturn/cmd/keyturn/internal/home"
	"github.com/keyturn/keyturn/internal/audit"
	"github.com/keyturn/keyturn/internal/files/textfile"
	"github.com/keyturn/keyturn/internal/storage/journal"
	"github.com/keyturn/keyturn/release"
	"github.com/keyturn/keyturn/release/epoch"
	"github.com/keyturn/keyturn/release/keyset"
	"github.com/keyturn/keyturn/server"
)

const jwtSecretVariable = "KEYTURN_JWT_SECRET"

// serveFlags become a [server.Config]. Most flags are bound straight to its fields.
type serveFlags struct {
	config server.Config

	listen, metricsListen                    string
	localListen                              string
	listenFlag                               *pflag.Flag
	address, localAddress                    *net.TCPAddr // localAddress may be nil
	proxies                                  []string
	tokenFile, jwtSecretFile                 string
	tokenSource                              string // the file or variable that held the operator's token
	auditMaxMiB, contentMaxMiB, tenantMaxMiB uint32

	log     logFlags
	root    rootKeyFlags
	cluster etcdFlags
	epoch   epoch.Options
	keyset  keyset.Options
	authors []string
	dca     dcaFlags
	login   loginFlags
}

func (f *serveFlags) add(flags *pflag.FlagSet) {
	c := &f.config
	f.log.add(flags)
	f.addNetwork(flags)
	f.root.add(flags)
	f.cluster.add(flags)
	f.dca.add(flags)
	f.addLogin(flags)
	flags.StringVar(&c.DataDir, "data", "",
		"keep the store and the audit log in `DIR` (default: under your data folder)")
	flags.BoolVar(&c.Memory, "memory", false, "keep nothing: keys die with the process")
	flags.StringVar(&c.Journal.Location, "journal", "",
		"ship every commit, encrypted, to `DIR` or s3://BUCKET/PREFIX, so that the store can be lost")
	flags.BoolVar(&c.Journal.Sync, "journal-sync", false,
		"acknowledge a write or a revocation only once the journal has it")
	cli.DurationVar(flags, &c.Journal.Keep, "journal-keep", "30d", "let the journal reach back for `DURATION`")
	flags.BoolVar(&c.AuditSync, "audit-sync", false, "make each release and write wait until its audit line is on disk")
	flags.Uint32Var(&f.auditMaxMiB, "audit-max-mib", audit.DefaultMaxBytes>>20,
		"delete the oldest audit files beyond `N` MiB; copies of admin acts may take another N MiB")
	cli.DurationVar(flags, &c.OpenWindow, "open-window", "4h",
		"count a reader's releases from one edition within `D` as one open")
	flags.Int64Var(&c.TenantQuota.Keys, "tenant-max-keys", 0, "let each tenant hold `N` keys (default: no limit)")
	flags.StringVar(&c.Content.Location, "content", "",
		"keep shared workbooks at `LOCATION`: a folder, or for a cluster s3://BUCKET/PREFIX (default: under --data)")
	flags.Uint32Var(&f.contentMaxMiB, "content-max-mib", 10<<10, "let one shared workbook take `N` MiB")
	flags.Uint32Var(&f.tenantMaxMiB, "tenant-max-mib", 0,
		"let each tenant's keys, policies and shared content take `N` MiB (default: no limit)")

	flags.StringVar(&f.tokenFile, "admin-token-file", "",
		"read the operator's token from `FILE`, in place of "+cli.OperatorTokenVariable)
	flags.StringVar(&f.jwtSecretFile, "jwt-secret-file", "",
		"accept HS256 tokens signed with the secret in `FILE`, in place of "+jwtSecretVariable)
	flags.StringVar(&c.JWT.JWKSURL, "jwks-url", "",
		"accept RSA, ECDSA and Ed25519 tokens signed by the keys at `URL`")
	flags.StringVar(&c.JWT.OIDCIssuer, "oidc-issuer", "",
		"like --jwks-url, finding the keys by discovery at the issuer's `URL`")
	cli.DurationVar(flags, &c.JWT.Refresh, "jwks-refresh", "1m0s",
		"notice a withdrawn signing key within `D`; SIGHUP looks at once", cli.AllowAny)
	flags.StringVar(&c.JWT.Issuer, "jwt-issuer", "", "require `ISSUER` as each JWT's iss")
	flags.StringVar(&c.JWT.Audience, "jwt-audience", "",
		"require `AUDIENCE` in each JWT's aud; needed with a provider (default: --oidc-client-id)")
	flags.StringVar(&c.JWT.AudienceClaim, "jwt-audience-claim", "",
		"in a JWT with no aud, look for the audience in the claim `NAME`, such as client_id")
	flags.StringVar(&c.JWT.TenantClaim, "tenant-claim", "",
		"take a JWT caller's tenant from the claim `NAME` (default: all are in tenant default)")
	flags.StringVar(&c.JWT.RoleClaim, "role-claim", "",
		"take a JWT caller's role from the claim `NAME` (default: all are clients)")

	e := &f.epoch
	flags.StringVar(&e.Listen, "quic-listen", "", "serve blob keys (cdn/keys/v1) on the UDP address `ADDR`")
	flags.StringVar(&e.Advertise, "quic-advertise", "", "tell clients to dial `HOST:PORT` in place of --quic-listen")
	cli.DurationVar(flags, &e.Epoch, "epoch", "5m", "rotate epoch keys every `DURATION`")
	flags.IntVar(&e.StreamsPerUser, "streams-per-user", 0,
		"allow a user `N` key streams on this node (default: no limit)")
	cli.DurationVar(flags, &e.LeaseTTL, "lease-ttl", "30d", "let an offline lease last at most `DURATION`")
	flags.IntVar(&e.LeasePlays, "lease-plays", 0, "let an offline lease play at most `N` times (default: no limit)")
	flags.IntVar(&e.LeaseBlobs, "lease-blobs", 500, "allow `N` blobs in one offline lease")
	flags.IntVar(&e.LeaseDevices, "lease-devices", 5, "allow a user offline leases on `N` devices")
	cli.DurationVar(flags, &f.keyset.Rotate, "keyset-rotate", "",
		"give the events of each period of length `D`, such as 30d, a new keyset", cli.AllowEmpty)
	flags.StringArrayVar(&f.authors, "nostr-author", nil,
		"serve a Nostr author's events to a tenant with no registration, as `NPUB=TENANT` (repeatable)")
	flags.StringArrayVar(&f.keyset.Relays, "nostr-relay", nil,
		"look up --nostr-author events on the relay at `URL`, which starts with wss:// or ws:// (repeatable)")
}

// completeConfig checks the flags, and fills in what comes from files, variables and the user's folders.
func (f *serveFlags) completeConfig(logger *slog.Logger) (err error) {
	c := &f.config
	c.Logger, c.AuditMaxBytes = logger, int64(f.auditMaxMiB)<<20
	c.TenantQuota.Bytes, c.Content.MaxBytes = int64(f.tenantMaxMiB)<<20, int64(f.contentMaxMiB)<<20
	if c.Memory && c.DataDir != "" {
		logger.Warn("--memory keeps nothing, so --data is not used")
		c.DataDir = ""
	}
	steps := []func() error{f.readOperatorToken, f.keepOperatorToken, f.completeJWT, f.completeStore, f.completeLanes}
	for _, step := range steps {
		if err := step(); err != nil {
			return err
		}
	}
	if c.Memory && c.AuditSync {
		logger.Warn("--memory keeps nothing, so --audit-sync has no disk to wait for")
	}
	return nil
}

func (f *serveFlags) readOperatorToken() (err error) {
	c := &f.config
	if c.OperatorToken, err = config.Secret(cli.OperatorTokenVariable, f.tokenFile); err != nil {
		return fmt.Errorf("reading the operator's token: %w", err)
	}
	f.tokenSource = cmp.Or(f.tokenFile, cli.OperatorTokenVariable)
	return nil
}

// keepOperatorToken gives a server that was given no token the saved one, which it makes if there is none.
func (f *serveFlags) keepOperatorToken() (err error) {
	c := &f.config
	if c.OperatorToken != "" {
		return nil
	}
	if c.OperatorToken, f.tokenSource, err = home.OperatorToken(true); err != nil {
		return cli.WithHint(fmt.Errorf("keeping the operator's token: %w", err), "set %s", cli.OperatorTokenVariable)
	}
	c.Logger.Info("the operator's token is saved", "file", f.tokenSource)
	return nil
}

func (f *serveFlags) completeJWT() (err error) {
	if err := f.completeLogin(); err != nil {
		return err
	}
	jwt := &f.config.JWT
	if jwt.OIDCIssuer != "" {
		jwt.Audience = cmp.Or(jwt.Audience, f.config.Login.ClientID)
	}
	if jwt.Secret, err = config.Secret(jwtSecretVariable, f.jwtSecretFile); errors.Is(err, textfile.ErrNotText) {
		// Any other spelling of these bytes would be another secret than the one that signs the tokens.
		var raw []byte
		raw, err = textfile.ReadBytes(f.jwtSecretFile)
		jwt.Secret = string(raw)
		f.config.Logger.Info("the JWT secret is not text, so all its bytes are used as they are", "bytes", len(raw))
	}
	if err != nil {
		return fmt.Errorf("reading the JWT secret: %w", err)
	}
	flag := "--jwks-url"
	if jwt.OIDCIssuer != "" {
		flag = "--oidc-issuer"
	}
	switch hasProvider := jwt.JWKSURL != "" || jwt.OIDCIssuer != ""; {
	case jwt.JWKSURL != "" && jwt.OIDCIssuer != "":
		return cli.UsageErrorf("give --oidc-issuer, or --jwks-url with --jwt-issuer, but not both")
	case hasProvider && jwt.Audience == "":
		return cli.UsageErrorf("%s needs --jwt-audience, or tokens meant for other services would be accepted", flag)
	case jwt.AudienceClaim != "" && jwt.Audience == "":
		return cli.UsageErrorf("--jwt-audience-claim needs --jwt-audience")
	case hasProvider && jwt.Refresh < time.Second:
		return cli.UsageErrorf("--jwks-refresh must be 1s or more")
	case hasProvider || jwt.Secret != "":
		return nil
	case cmp.Or(jwt.Issuer, jwt.Audience, jwt.TenantClaim, jwt.RoleClaim) != "":
		return cli.UsageErrorf("--jwt-issuer, --jwt-audience, --tenant-claim and --role-claim need "+
			"--oidc-issuer, --jwks-url or %s", jwtSecretVariable)
	}
	*jwt = server.JWT{}
	return nil
}

func (f *serveFlags) completeStore() (err error) {
	c := &f.config
	if c.Journal.Location == "" && c.Journal.Keep == journal.DefaultKeep {
		c.Journal.Keep = 0
	}
	switch {
	case c.Journal.Location == "" && c.Journal != server.Journal{}:
		return cli.UsageErrorf("--journal-sync and --journal-keep need --journal")
	case c.Memory && f.cluster.given():
		return cli.UsageErrorf("--memory keeps nothing and --etcd keeps everything: give one")
	case f.auditMaxMiB == 0:
		return cli.UsageErrorf("--audit-max-mib must be 1 or more")
	case c.Memory:
		return nil
	}
	if c.DataDir, err = dataFolder(c.DataDir); err != nil {
		return err
	}
	if c.RootKey, err = f.root.source(c.DataDir); err != nil {
		return err
	}
	c.Etcd, err = f.cluster.settings()
	return err
}

func (f *serveFlags) completeLanes() error {
	var pairs cli.Pairs
	f.keyset.Authors = map[string]string{}
	for npub, tenants := range pairs.Read("--nostr-author NPUB=TENANT", f.authors) {
		// The error does not name the author, which could be an nsec given by mistake.
		if f.keyset.Authors[npub] = tenants[0]; len(slices.Compact(tenants)) > 1 {
			pairs.Fail("--nostr-author gives one author two tenants")
		}
	}
	f.config.Lanes = []release.Lane{f.epoch, f.keyset}
	switch {
	case pairs.Err != nil:
		return pairs.Err
	case f.epoch.LeaseBlobs < 1 || f.epoch.LeaseDevices < 1:
		return cli.UsageErrorf("--lease-blobs and --lease-devices must be at least 1")
	case f.keyset.Rotate%time.Second != 0:
		return cli.UsageErrorf("--keyset-rotate must be a whole number of seconds")
	case f.dca.given():
		f.config.Lanes = append(f.config.Lanes, &f.dca)
		return f.dca.read()
	}
	return nil
}

// explain words an error of [server.Open] for someone who gave flags and not a Config.
func (f *serveFlags) explain(err error) error {
	if wrong, ok := errors.AsType[*server.ConfigError](err); ok {
		subjects := map[string]string{
			"OperatorToken": f.tokenSource, "JWT": cmp.Or(f.jwtSecretFile, jwtSecretVariable),
			"JWT.JWKSURL": "--jwks-url", "JWT.OIDCIssuer": "--oidc-issuer", "TenantQuota.Keys": "--tenant-max-keys",
			"Journal.Location": "--journal", "Journal.Keep": "--journal-keep", "PublicURL": "--public-url",
			"ACME.Domain": "--acme-domain", "ACME.Directory": "--acme-directory", "ACME.CAFile": "--acme-ca-file",
			"Login.ClientID": "--oidc-client-id", "Login.Parameters": "--oidc-param",
			"Login.RedirectURL": "--oidc-redirect-url",
		}
		return cli.UsageErrorf("%s: %w", cmp.Or(subjects[wrong.Field], "setting up the server"), wrong.Err)
	}
	if errors.Is(err, epoch.ErrInvalidOptions) || errors.Is(err, keyset.ErrInvalidOptions) {
		return cli.WithStatus(err, cli.ExitUsage)
	}
	return explainStoreError(err)
}
