// Package keyset is the lane whose keys are derived from a schedule, so that
// rotating them never breaks old content.
//
// Content is tied to an event. The key for one version of an event is
//
//	HKDF-SHA256(keyset's key, keyset's salt, "keyturn-keyset-v2|" ‖ uuid ‖ "|" ‖ created_at ‖ "|" ‖ tenant)
//
// where the keyset is the one that was active at created_at. A keyset with bindings,
// or one that an earlier keyturn made, has "v1" and no tenant. Only a version that
// an engine has registered, or that one of [Options.Authors] has signed, has a key,
// and no change to the schedule is accepted that would give it another.
//
//	err := server.AddLane(ctx, keyset.Options{})
//
// Package release/keyset/events is the client.
package keyset

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"os"
	"time"

	"github.com/maypok86/otter/v2"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/records"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release"
	"github.com/keyturn/keyturn/release/api"
)

const laneName = "keyset"

// ErrInvalidOptions means that one of [Options.Relays] or [Options.Authors] cannot be used.
var ErrInvalidOptions = errors.New("invalid Nostr setting")

// Options configure the lane: pass them to [release.Server.AddLane]. All are optional.
type Options struct {
	// Rotate starts a new keyset for each period of this length, counted from the
	// Unix epoch in whole seconds, when that period's first event is registered.
	Rotate time.Duration
	// Getenv looks bindings up, and must give the same answers for as long as the
	// lane runs. The default is [os.Getenv].
	Getenv func(variable string) string
	// Authors gives the tenant of each Nostr author, by npub. Their events need no registration.
	Authors map[string]string
	// Relays are the ws:// or wss:// URLs at which those events are looked up. No other host is dialled.
	Relays []string
	// Logger is the server's by default.
	Logger *slog.Logger
}

type lane struct {
	Options
	runtime *actors.Runtime
	authors map[[32]byte]author
	lookUps *lookUps

	// Decoded records, keyed by the record itself, which never changes. BenchmarkRequestKeys
	// and BenchmarkRegisterUnderAFullSchedule measure what they save.
	materials *otter.Cache[*escrow.Record, *material]
	schedules *otter.Cache[*escrow.Record, schedule]
}

// Start implements [release.Lane].
func (o Options) Start(_ context.Context, server *release.Server) (release.RouteSet, error) {
	if o.Rotate < 0 || o.Rotate%time.Second != 0 {
		return release.RouteSet{}, errors.New("keyset.Options.Rotate must be a whole number of seconds, 0 or more")
	}
	o.Logger = cmp.Or(o.Logger, server.Logger())
	authors, err := o.parseAuthors()
	if err != nil {
		return release.RouteSet{}, fmt.Errorf("%w: %w", ErrInvalidOptions, err)
	}
	return newRoutes(server.Runtime(), o, authors), nil
}

// New returns the lane's routes, for [release.Server.Mount]. New programs should use [release.Server.AddLane],
// which alone reads Authors and Relays.
func New(runtime *actors.Runtime, options Options) release.RouteSet {
	return newRoutes(runtime, options, nil)
}

func newRoutes(runtime *actors.Runtime, options Options, authors map[[32]byte]author) release.RouteSet {
	l := &lane{
		Options: options, runtime: runtime, authors: authors, lookUps: newLookUps(),
		materials: otter.Must(&otter.Options[*escrow.Record, *material]{MaximumSize: 2 * maxKeysets}),
		schedules: otter.Must(&otter.Options[*escrow.Record, schedule]{MaximumSize: 4}),
	}
	if l.Getenv == nil {
		l.Getenv = os.Getenv
	}
	l.Logger = cmp.Or(l.Logger, slog.New(slog.DiscardHandler))
	routes := []release.Route{{
		ID: "releaseEventKey", Method: http.MethodPost, Path: "/request-key",
		Summary: "Release the key of an event", Role: posture.Client, Action: "release", Handle: l.requestKey,
		Body: api.EventKeyRequest{}, Answer: api.EventKey{},
	}, {
		ID: "releaseEventKeys", Method: http.MethodPost, Path: "/request-keys",
		Summary: "Release the keys of up to 1,000 events", Role: posture.Client, Action: "release",
		Handle: l.requestKeys, Body: api.EventKeysRequest{}, Answer: api.EventKeys{},
	}, {
		ID: "registerEvent", Method: http.MethodPost, Path: "/events",
		Summary: "Register a version of an event, and get its key for sealing", Role: posture.Engine,
		Action: "event.register", Handle: l.register, Body: api.EventRegistration{}, Answer: api.EventKey{},
		Status: http.StatusCreated,
	}, {
		ID: "revokeEvent", Method: http.MethodDelete, Path: "/events/:uuid",
		Summary: "Revoke every version of an event, by uuid or naddr", Role: posture.Admin, Action: "revoke",
		Revokes: true, Handle: l.revoke, Answer: api.Deleted{},
	}, {
		ID: "addKeyset", Method: http.MethodPost, Path: "/admin/keysets", Summary: "Add a keyset to the schedule",
		Role: posture.Operator, Action: "keyset.add", Handle: l.addKeyset, Body: api.NewKeyset{},
		Answer: api.Keyset{}, Status: http.StatusCreated,
	}, {
		ID: "listKeysets", Method: http.MethodGet, Path: "/admin/keysets", Summary: "List the schedule",
		Role: posture.Operator, Action: "keyset.list", Handle: l.listKeysets, Answer: api.KeysetSchedule{},
	}, {
		ID: "removeKeyset", Method: http.MethodDelete, Path: "/admin/keysets/:id",
		Summary: "Take a keyset that no event uses off the schedule", Role: posture.Operator,
		Action: "keyset.remove", Handle: l.removeKeyset, Answer: api.Deleted{},
	}}
	for i := range routes {
		routes[i].Lane = laneName
	}
	return release.RouteSet{Routes: routes, Capabilities: []string{"keysets"}, Stop: l.lookUps.stop}
}

func init() {
	records.Declare(records.RestoreRules{NotReplayed: []string{"event.register", "keyset.add", "keyset.remove"}})
}
