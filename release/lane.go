package release

import (
	"context"
	"errors"
	"log/slog"
	"slices"

	"github.com/keyturn/keyturn/actors"
)

// A Lane is a way of delivering keys other than /rcp/key. The Options of the
// packages epoch, keyset and dca/issuer are lanes.
type Lane interface {
	// Start prepares the lane for server and returns its routes. The context
	// bounds only the start.
	Start(ctx context.Context, server *Server) (RouteSet, error)
}

// AddLane starts lane and mounts its routes. It must not be called once the server is serving.
func (s *Server) AddLane(ctx context.Context, lane Lane) error {
	routes, err := lane.Start(ctx, s)
	if err == nil {
		s.Mount(routes)
	}
	return err
}

// Close stops the lanes, last added first. Call it before closing the runtime.
func (s *Server) Close() (err error) {
	for _, stop := range slices.Backward(s.stops) {
		err = errors.Join(err, stop())
	}
	return err
}

// Runtime returns the runtime that the server was made with.
func (s *Server) Runtime() *actors.Runtime { return s.runtime }

// Logger returns the server's logger, which is never nil.
func (s *Server) Logger() *slog.Logger { return s.logger }
