package release

import (
	"context"

	"github.com/google/uuid"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/posture"
)

// Admit names the caller of one request that came over a lane's own transport,
// from the given IP address, under the same rate limits as HTTP. A token that
// names nobody gives an anonymous caller; an error is retryable.
func (s *Server) Admit(ctx context.Context, token, address string) (actors.Caller, error) {
	return s.identify(ctx, token, address, uuid.NewString())
}

func (s *Server) identify(ctx context.Context, token, address, requestID string) (actors.Caller, error) {
	if s.addressLimit != nil && !s.addressLimit.Allow(network(address)) {
		return actors.Caller{}, errRateLimited
	}
	caller, err := s.authenticator.Identify(ctx, token)
	if err != nil {
		return actors.Caller{}, err
	}
	if caller.Authenticated() && caller.Role != posture.Operator &&
		!s.callerLimit.Allow(posture.User{UserID: caller.UserID, TenantID: caller.TenantID}) {
		return actors.Caller{}, errRateLimited
	}
	caller.Address, caller.RequestID = address, requestID
	return caller, nil
}
