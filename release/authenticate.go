package release

import (
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"time"

	"github.com/maypok86/otter/v2"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/records/accounts"
	"github.com/keyturn/keyturn/posture"
)

const cachedTokens = 65536

// ErrTokenExpired is what a [Verifier] returns for a genuine token that has run out.
var ErrTokenExpired = errors.New("the token has expired")

// A Verifier is the ladder's last rung, for tokens that someone else signed. An
// error that wraps [actors.ErrUnavailable] means that it cannot tell just now,
// and is shown to the caller; any other makes the caller anonymous.
type Verifier interface {
	Verify(ctx context.Context, token string) (identity posture.Identity, expires time.Time, err error)
}

// A authenticator tries the operator's token, then issued tokens, then its [Verifier].
type authenticator struct {
	runtime  *actors.Runtime
	verifier Verifier

	operatorHash   [sha256.Size]byte
	operatorLength int
	decoded        *otter.Cache[*escrow.Record, *accounts.Token]
}

// newAuthenticator returns a ladder whose verifier may be nil.
func newAuthenticator(runtime *actors.Runtime, operatorToken string, verifier Verifier) (*authenticator, error) {
	if err := accounts.CheckOperatorToken(operatorToken); err != nil {
		return nil, err
	}
	return &authenticator{
		runtime: runtime, verifier: verifier,
		operatorHash: sha256.Sum256([]byte(operatorToken)), operatorLength: len(operatorToken),
		decoded: otter.Must(&otter.Options[*escrow.Record, *accounts.Token]{MaximumSize: cachedTokens}),
	}, nil
}

// Identify returns the caller that token names, who is anonymous if it names
// nobody. An error means that there is no telling just now.
func (l *authenticator) Identify(ctx context.Context, token string) (actors.Caller, error) {
	if token == "" {
		return actors.Caller{}, nil
	}
	// The length is no secret, and spares every JWT a hash.
	if len(token) == l.operatorLength {
		if hash := sha256.Sum256([]byte(token)); subtle.ConstantTimeCompare(hash[:], l.operatorHash[:]) == 1 {
			return actors.Caller{Identity: posture.Identity{UserID: "operator", TenantID: posture.DefaultTenant, Role: posture.Operator}}, nil
		}
	}
	if id, ok := accounts.TokenID(token); ok {
		return l.issued(ctx, id, token)
	}
	if l.verifier == nil {
		return actors.Caller{Rejected: posture.TokenInvalid}, nil
	}
	switch identity, expires, err := l.verifier.Verify(ctx, token); {
	case err == nil:
		return actors.Caller{Identity: identity, Expires: expires}, nil
	case errors.Is(err, actors.ErrUnavailable):
		return actors.Caller{}, err
	case errors.Is(err, ErrTokenExpired):
		return actors.Caller{Rejected: posture.TokenExpired}, nil
	default:
		return actors.Caller{Rejected: posture.TokenInvalid}, nil
	}
}

func (l *authenticator) issued(ctx context.Context, id, token string) (actors.Caller, error) {
	stored, err := l.runtime.Credential(ctx, accounts.TokenPrefix+id)
	switch {
	case err != nil:
		return actors.Caller{}, err
	case stored == nil:
		return actors.Caller{Rejected: posture.TokenInvalid}, nil
	case stored.Revoked():
		return actors.Caller{Rejected: posture.TokenRevoked}, nil
	}
	record, ok := l.decoded.GetIfPresent(stored)
	if !ok {
		if record, err = accounts.DecodeToken(stored); err != nil {
			return actors.Caller{}, err
		}
		l.decoded.Set(stored, record)
	}
	if !record.Matches(sha256.Sum256([]byte(token))) {
		return actors.Caller{Rejected: posture.TokenInvalid}, nil
	}
	return actors.Caller{Identity: record.Identity, Credential: stored.Name(), Expires: record.ExpiresAt}, nil
}
