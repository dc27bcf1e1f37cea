package etcd

import (
	"context"
	"errors"
	"fmt"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/storage/rollback"
)

var (
	// ErrRolledBack means that etcd no longer holds something that it once
	// did, which may have been a revocation. The [Store] then fails every call.
	ErrRolledBack = rollback.Err
	// ErrDenied means that etcd refused the user, the password or the prefix.
	ErrDenied = errors.New("etcd denied access")
	// ErrFull means that etcd's quota is used up. Reads go on.
	ErrFull = errors.New("etcd's storage quota is used up")
)

var errNoAnswer = errors.New("no answer in time")

// explain turns an error of etcd's client into one that names the remedy.
func explain(err error) error {
	switch err = rpctypes.Error(err); {
	case errors.Is(err, rpctypes.ErrNoSpace):
		return fmt.Errorf("%w: compact and defragment it, or raise --quota-backend-bytes, "+
			"then run `etcdctl alarm disarm`", ErrFull)
	case errors.Is(err, rpctypes.ErrAuthFailed):
		return fmt.Errorf("%w: wrong user or password", ErrDenied)
	case errors.Is(err, rpctypes.ErrUserEmpty):
		return fmt.Errorf("%w: it wants a user and a password", ErrDenied)
	case errors.Is(err, rpctypes.ErrPermissionDenied):
		return fmt.Errorf("%w: the user needs readwrite on the prefix", ErrDenied)
	case errors.Is(err, rpctypes.ErrTooManyOps):
		return fmt.Errorf("%w: etcd's --max-txn-ops is below the default of 128", escrow.ErrTooLarge)
	case errors.Is(err, rpctypes.ErrRequestTooLarge):
		return fmt.Errorf("%w: etcd's --max-request-bytes is below the default of 1.5 MiB", escrow.ErrTooLarge)
	case errors.Is(err, context.DeadlineExceeded):
		return errNoAnswer
	case status.Code(err) == codes.Unavailable:
		return errors.New(status.Convert(err).Message())
	}
	return err
}

// conclusive reports whether every member would give the same error.
func conclusive(err error) bool {
	return errors.Is(err, ErrDenied) || errors.Is(err, rpctypes.ErrCompacted) || errors.Is(err, rpctypes.ErrFutureRev)
}
