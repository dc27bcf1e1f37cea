package jwtauth

import (
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/golang-jwt/jwt/v5"

	"github.com/keyturn/keyturn/posture"
)

const (
	// ownTenantPrefix, with the user's id, names the tenant of a caller who has no other.
	ownTenantPrefix = "user:"
	maxName         = 512
	// lastSecond ends the year 9999. A later date is in milliseconds, or would overflow.
	lastSecond = 253402300799
)

// checkClaims checks the registered claims, and returns when the token ends.
func (v *Verifier) checkClaims(claims jwt.MapClaims, issuer string) (time.Time, error) {
	for _, name := range []string{"exp", "nbf", "iat"} {
		if value, present := claims[name]; present {
			number, _ := value.(json.Number)
			if seconds, err := number.Float64(); err != nil || seconds < 0 || seconds > lastSecond {
				return time.Time{}, invalid("its " + name + " is not a time in seconds")
			}
		}
	}
	rules := []jwt.ParserOption{
		jwt.WithExpirationRequired(), jwt.WithIssuedAt(), jwt.WithLeeway(Leeway),
		jwt.WithTimeFunc(v.options.Now), jwt.WithIssuer(issuer),
	}
	if v.options.Audience != "" {
		rules = append(rules, jwt.WithAudience(v.options.Audience))
	}
	// The validator's messages name claims, never their values.
	if err := jwt.NewValidator(rules...).Validate(claims); errors.Is(err, jwt.ErrTokenExpired) {
		return time.Time{}, ErrExpired
	} else if err != nil {
		return time.Time{}, invalid(err.Error())
	}
	expires, err := claims.GetExpirationTime()
	if err != nil {
		return time.Time{}, invalid(err.Error())
	}
	return expires.Add(Leeway), nil
}

func (v *Verifier) identify(claims jwt.MapClaims) (posture.Identity, error) {
	user, _ := claims["sub"].(string)
	identity := posture.Identity{UserID: user, TenantID: posture.DefaultTenant, Role: posture.Client}
	if !identity.Authenticated() || !isName(user) {
		return posture.Identity{}, invalid("its sub names no user")
	}
	if v.options.TenantClaim != "" {
		var err error
		if identity.TenantID, err = tenantOf(user, lookUp(claims, v.options.TenantClaim)); err != nil {
			return posture.Identity{}, err
		}
	}
	if v.options.RoleClaim != "" {
		// Providers list roles of other services too. ParseRole knows no operator.
		for _, name := range texts(lookUp(claims, v.options.RoleClaim)) {
			if role, err := posture.ParseRole(name); err == nil && role.Includes(identity.Role) {
				identity.Role = role
			}
		}
	}
	identity.Scopes = slices.Clip(append(scopesOf(claims["scope"]), scopesOf(claims["scp"])...))
	return identity, nil
}

func tenantOf(user string, claim any) (string, error) {
	var tenant string
	switch value := claim.(type) {
	case nil:
	case string:
		tenant = value
	case json.Number:
		tenant = value.String()
	default:
		return "", invalid("its tenant claim is neither text nor a number")
	}
	switch {
	case tenant == "":
		return ownTenantPrefix + user, nil
	case tenant == posture.AnyTenant || strings.HasPrefix(tenant, ownTenantPrefix) || !isName(tenant):
		return "", invalid("its tenant claim is a reserved or malformed name")
	}
	return tenant, nil
}

// isName refuses U+FFFD because JSON decoding turns all invalid text into it,
// which would make one name of two.
func isName(s string) bool {
	return len(s) <= maxName && !strings.ContainsFunc(s, func(r rune) bool {
		return unicode.IsControl(r) || r == unicode.ReplacementChar
	})
}

// lookUp tries name whole, since Auth0 names claims by URL, and then as a path,
// like Keycloak's realm_access.roles.
func lookUp(claims map[string]any, name string) any {
	if value, ok := claims[name]; ok {
		return value
	}
	for i, c := range name {
		if c != '.' {
			continue
		}
		if inner, ok := claims[name[:i]].(map[string]any); ok {
			return lookUp(inner, name[i+1:])
		}
	}
	return nil
}

// scopesOf reads a list, or one text with spaces between scopes (RFC 8693, section 4.2).
func scopesOf(claim any) []string {
	if text, ok := claim.(string); ok {
		return strings.Fields(text)
	}
	return texts(claim)
}

// texts returns a claim that is text, or the texts in one that is a list.
func texts(claim any) []string {
	list, ok := claim.([]any)
	if !ok {
		list = []any{claim}
	}
	var found []string
	for _, item := range list {
		if text, ok := item.(string); ok {
			found = append(found, text)
		}
	}
	return found
}
