package release

import (
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"errors"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/internal/records/accounts"
	"github.com/keyturn/keyturn/internal/records/keys"
	"github.com/keyturn/keyturn/posture"
)

// authenticate returns the caller that token names, who is anonymous if it names
// nobody. An error means that the token cannot be checked now.
func (s *Server) authenticate(ctx context.Context, token string) (actors.Caller, error) {
	if token == "" {
		return actors.Caller{}, nil
	}
	// The length is not secret. Comparing it first saves hashing every JWT: see BenchmarkReleaseHandler/jwt.
	if len(token) == s.operatorLength {
		if hash := sha256.Sum256([]byte(token)); subtle.ConstantTimeCompare(hash[:], s.operatorHash[:]) == 1 {
			operator := posture.Identity{
				UserID: accounts.OperatorName, TenantID: posture.DefaultTenant, Role: posture.Operator,
			}
			return actors.Caller{Identity: operator}, nil
		}
	}
	if id, ok := accounts.TokenID(token); ok {
		return s.authenticateIssued(ctx, id, token)
	}
	if name, ok := keys.LinkSecretName(token); ok {
		return s.authenticateLink(ctx, name)
	}
	if s.config.JWT.Verifier == nil {
		return actors.Caller{Rejected: posture.TokenInvalid}, nil
	}
	switch identity, expires, err := s.config.JWT.Verifier.Verify(ctx, token); {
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

func (s *Server) authenticateIssued(ctx context.Context, id, token string) (actors.Caller, error) {
	stored, err := s.runtime.Credential(ctx, accounts.TokenPrefix+id)
	switch {
	case err != nil:
		return actors.Caller{}, err
	case stored == nil:
		return actors.Caller{Rejected: posture.TokenInvalid}, nil
	case stored.Revoked():
		return s.revokedCaller(ctx, id, token), nil
	}
	record, ok := s.tokens.GetIfPresent(stored)
	if !ok {
		if record, err = accounts.DecodeToken(stored); err != nil {
			return actors.Caller{}, err
		}
		s.tokens.Set(stored, record)
	}
	if !record.Matches(sha256.Sum256([]byte(token))) {
		return actors.Caller{Rejected: posture.TokenInvalid}, nil
	}
	return actors.Caller{Identity: record.Identity, Credential: stored.Name(), Expires: record.ExpiresAt}, nil
}

// revokedCaller names a user only for the whole token, since anyone may know its id.
func (s *Server) revokedCaller(ctx context.Context, id, token string) actors.Caller {
	caller := actors.Caller{Rejected: posture.TokenRevoked}
	if stored, _ := s.runtime.Credential(ctx, accounts.RevokedTokenPrefix+id); stored.Live() {
		if record, err := accounts.DecodeToken(stored); err == nil && record.Matches(sha256.Sum256([]byte(token))) {
			caller.Former = &record.Identity
		}
	}
	return caller
}

// linkLanes are /rcp/key, for a mailed page and a bundle, and the lane that serves a workbook.
var linkLanes = []string{"", keys.LinkLane}

// authenticateLink only names the reader. The posture actor finds out whether the link still stands.
func (s *Server) authenticateLink(ctx context.Context, secretName string) (actors.Caller, error) {
	stored, err := s.runtime.Credential(ctx, secretName)
	if err != nil || !stored.Live() {
		return actors.Caller{Rejected: posture.TokenInvalid}, err
	}
	link, err := keys.DecodeLink(stored)
	if err != nil {
		return actors.Caller{}, err
	}
	return linkCaller(link), nil
}

func linkCaller(link *keys.Link) actors.Caller {
	return actors.Caller{
		Identity:   posture.Identity{UserID: link.Reader, Role: posture.Client},
		Credential: link.Name(), Sender: &link.Sender, Limit: &actors.Limit{Prefix: link.Workbook, Lanes: linkLanes},
	}
}
