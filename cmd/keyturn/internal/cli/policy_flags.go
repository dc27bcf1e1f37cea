package cli

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/internal/files/textfile"
	"github.com/keyturn/keyturn/internal/text/timespan"
	"github.com/keyturn/keyturn/posture"
)

// PolicyFlags are the flags of every command that sets a key's policy.
type PolicyFlags struct {
	cmd    *cobra.Command
	warned []string

	File                                string
	tenants, users, tenantUsers, scopes []string
	notBefore, expires                  string
	maxReleases, maxOpens               string
	wrappedOnly, trackReaders           bool
}

// policyFlagFields gives the field of the policy that each flag sets.
var policyFlagFields = map[string]string{
	"tenant": "tenants", "user": "users", "tenant-user": "users", "scope": "scopes",
	"not-before": "not_before", "expires": "expires_at", "max-releases": "max_releases", "wrapped-only": "wrapped_only",
	"max-opens": "max_opens", "track-readers": "track_readers",
}

// Add declares the flags on cmd.
func (p *PolicyFlags) Add(cmd *cobra.Command) {
	p.cmd = cmd
	flags := cmd.Flags()
	flags.StringArrayVar(&p.tenants, "tenant", nil,
		"policy: grant everyone in `TENANT`, or with '*' any authenticated caller (repeatable)")
	flags.StringArrayVar(&p.users, "user", nil, "policy: grant `USER` of the key's own tenant (repeatable)")
	flags.StringArrayVar(&p.tenantUsers, "tenant-user", nil,
		"policy: grant a user of another tenant, as `TENANT/USER` (repeatable)")
	flags.StringArrayVar(&p.scopes, "scope", nil,
		"policy: grant callers of the key's own tenant who hold `SCOPE` (repeatable)")
	flags.StringVar(&p.notBefore, "not-before", "",
		"policy: refuse until `TIME`: 30d, a date (00:00 UTC), RFC 3339, or none")
	flags.StringVar(&p.expires, "expires", "",
		"policy: refuse from `TIME` on: 30d, a date (00:00 UTC), RFC 3339, or never")
	flags.StringVar(&p.maxReleases, "max-releases", "", "policy: release each key at most `N` times, or unlimited")
	flags.StringVar(&p.maxOpens, "max-opens", "",
		"policy: let each reader open the edition at most `N` times, or unlimited")
	flags.BoolVar(&p.trackReaders, "track-readers", false,
		"policy: count each reader's opens, for keyturn readers; --track-readers=false stops")
	flags.BoolVar(&p.wrappedOnly, "wrapped-only", false, "policy: release a key only wrapped to a DID")
	flags.StringVar(&p.File, "policy", "",
		"policy: read the whole policy from the JSON in `FILE`; other flags override its fields")
}

// AddForRawKeys is [PolicyFlags.Add] for a command that refuses --wrapped-only, so its help leaves that out.
func (p *PolicyFlags) AddForRawKeys(cmd *cobra.Command) {
	p.Add(cmd)
	_ = cmd.Flags().MarkHidden("wrapped-only")
}

// Fields returns the fields of the policy that flags have set, or cleared.
func (p *PolicyFlags) Fields() map[string]bool {
	fields := map[string]bool{}
	for flag, field := range policyFlagFields {
		if p.cmd.Flags().Changed(flag) {
			fields[field] = true
		}
	}
	return fields
}

// Policy returns nil if no policy flag was given.
func (p *PolicyFlags) Policy() (*posture.Policy, error) { return p.Over(nil) }

// Over returns base with the fields that flags set, or with --policy none of base. It does not
// change base, and returns nil only if that is nil and no policy flag was given.
func (p *PolicyFlags) Over(base *posture.Policy) (*posture.Policy, error) {
	policy, fields, now := new(posture.Policy), p.Fields(), time.Now()
	var fileText string
	var err error
	switch {
	case p.cmd.Flags().Changed("policy"):
		if fileText, err = readPolicyFile(p.File, policy); err != nil {
			return nil, fmt.Errorf("--policy: %w", err)
		}
	case base != nil:
		*policy = *base
	case len(fields) == 0:
		return nil, nil
	}
	err = errors.Join(p.setGrants(policy, fields), p.setConditions(policy, fields, now))
	if err = cmp.Or(err, policy.Validate()); err != nil {
		return nil, WithStatus(err, ExitUsage)
	}
	if !policy.ExpiresAt.IsZero() && !policy.ExpiresAt.After(now) {
		p.warn("the expiry, " + policy.ExpiresAt.Format(time.RFC3339) +
			", has passed, so nobody will be given these keys")
	}
	if policy.MaxOpens != nil && *policy.MaxOpens == 0 {
		p.warn("a limit of 0 opens lets nobody begin one; for no limit, give --max-opens unlimited")
	}
	if fileText != "" {
		for _, warning := range fileWarnings(fileText, policy) {
			p.warn(warning)
		}
	}
	p.warn(monthsWarning("not-before", p.notBefore))
	p.warn(monthsWarning("expires", p.expires))
	p.CheckTracking(policy)
	return policy, nil
}

// CheckTracking warns if --track-readers=false has no effect on policy.
func (p *PolicyFlags) CheckTracking(policy *posture.Policy) {
	if p.cmd.Flags().Changed("track-readers") && !p.trackReaders && policy.MaxOpens != nil {
		p.warn("readers are still tracked, since opens are limited; --max-opens unlimited ends that")
	}
}

// warn prints each warning once, however many policies it applies to. It passes over an empty one.
func (p *PolicyFlags) warn(text string) {
	if text != "" && !slices.Contains(p.warned, text) {
		p.warned = append(p.warned, text)
		Remark(p.cmd, "warning: %s", text)
	}
}

func readPolicyFile(path string, policy *posture.Policy) (text string, err error) {
	if text, err = textfile.Read(path); err != nil {
		return "", err
	}
	data := []byte(textfile.Trim(text))
	if err := cmp.Or(textfile.CheckJSON(data), json.Unmarshal(data, policy)); err != nil {
		return "", fmt.Errorf("%s: %w", path, err)
	}
	return string(data), nil
}

func (p *PolicyFlags) setGrants(policy *posture.Policy, fields map[string]bool) error {
	given := map[string][]string{"tenant": p.tenants, "user": p.users, "tenant-user": p.tenantUsers, "scope": p.scopes}
	for flag, names := range given {
		for i, name := range names {
			// An empty name, as from an unset variable, must not fall back to the whole tenant.
			if names[i] = textfile.Trim(name); names[i] == "" {
				return fmt.Errorf("--%s is empty", flag)
			}
			if strings.Contains(name, ",") || (flag == "scope" && strings.Contains(names[i], " ")) {
				return fmt.Errorf("--%s %q looks like a list: repeat the flag, or use --policy if that "+
					"really is one name", flag, name)
			}
			if names[i] == posture.AnyTenant && flag != "tenant" {
				return fmt.Errorf("--%s takes no wildcard: --tenant grants a whole tenant", flag)
			}
		}
	}
	if fields["tenants"] {
		policy.Tenants = p.tenants
	}
	if fields["scopes"] {
		policy.Scopes = p.scopes
	}
	if fields["users"] {
		policy.Users = nil
	}
	for _, user := range p.users {
		policy.Users = append(policy.Users, posture.User{UserID: user})
	}
	for _, pair := range p.tenantUsers {
		tenant, user, _ := strings.Cut(pair, "/")
		if tenant == "" || user == "" {
			return fmt.Errorf("--tenant-user %q must be TENANT/USER, such as acme/bob", pair)
		}
		policy.Users = append(policy.Users, posture.User{UserID: user, TenantID: tenant})
	}
	return nil
}

func (p *PolicyFlags) setConditions(policy *posture.Policy, fields map[string]bool, now time.Time) (err error) {
	if fields["not_before"] {
		if policy.NotBefore, err = policyTime(p.notBefore, "none", now); err != nil {
			return fmt.Errorf("--not-before: %w", err)
		}
	}
	if fields["expires_at"] {
		if policy.ExpiresAt, err = policyTime(p.expires, "never", now); err != nil {
			return fmt.Errorf("--expires: %w", err)
		}
	}
	if fields["wrapped_only"] {
		policy.WrappedOnly = p.wrappedOnly
	}
	if fields["track_readers"] {
		policy.TrackReaders = p.trackReaders
	}
	if fields["max_releases"] {
		if policy.MaxReleases, err = policyLimit(p.maxReleases); err != nil {
			return fmt.Errorf("--max-releases: %w", err)
		}
	}
	if fields["max_opens"] {
		if policy.MaxOpens, err = policyLimit(p.maxOpens); err != nil {
			return fmt.Errorf("--max-opens: %w", err)
		}
	}
	return nil
}

// policyLimit returns nil for no limit.
func policyLimit(text string) (*int64, error) {
	if text == "unlimited" {
		return nil, nil
	}
	limit, err := strconv.ParseInt(textfile.Trim(text), 10, 64)
	if err != nil || limit < 0 {
		return nil, fmt.Errorf("%q is not a whole number, or unlimited", text)
	}
	return &limit, nil
}

// policyTime reads a time, or the word that stands for none.
func policyTime(text, unset string, now time.Time) (time.Time, error) {
	if text == unset {
		return time.Time{}, nil
	}
	moment, err := timespan.Future(text, now)
	if _, notLength := timespan.Parse(text); notLength == nil && moment.Sub(now) >= time.Minute {
		moment = moment.Truncate(time.Second) // so that 30d is not stored with nanoseconds
	}
	return moment, err
}
