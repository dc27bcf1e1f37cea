// Package share is the lane that gives readers links, and serves whole workbooks to them.
//
// A sender uploads a bundle, which is ciphertext, and makes a link for each reader. The server decrypts
// a file as it serves it, with a key that the posture actor has released for that one request. So a
// reader's browser never holds a key, and a change of access holds from the reader's next request.
//
//	err := server.AddLane(ctx, share.Options{Location: "/var/lib/keyturn/content"})
package share

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/internal/records"
	"github.com/keyturn/keyturn/internal/records/keys"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release"
	"github.com/keyturn/keyturn/release/api"
)

const (
	laneName        = keys.LinkLane
	defaultMaxBytes = 10 << 30

	actionShare, actionUnshare  = "share", "unshare"
	actionUpload, actionPublish = "content.upload", "content.publish"
	actionDrop, actionDelete    = "content.drop", "content.delete"
)

func init() { records.Declare(records.RestoreRules{NotReplayed: []string{actionShare, actionPublish}}) }

// Options is the lane: pass it to [release.Server.AddLane].
type Options struct {
	// Location is where bundles are kept: a folder, or s3://BUCKET/PREFIX. All nodes of a cluster need
	// the same. If it is empty, links only unlock bundles and mailed pages.
	Location string
	// MaxBytes limits one bundle: 10 GiB by default.
	MaxBytes int64
}

type lane struct {
	server   *release.Server
	runtime  *actors.Runtime
	store    *store // or nil
	maxBytes int64
	serving  *servingLimit
	uploads  tally[string] // by tenant
}

// Start implements [release.Lane].
func (o Options) Start(ctx context.Context, server *release.Server) (set release.RouteSet, err error) {
	if o.MaxBytes < 0 {
		return set, errors.New("the limit on one shared bundle must be 0 or more")
	}
	l := &lane{
		server: server, runtime: server.Runtime(), maxBytes: cmp.Or(o.MaxBytes, defaultMaxBytes),
		serving: newServingLimit(),
	}
	set = release.RouteSet{Capabilities: []string{laneName}, Routes: append(l.senderRoutes(), l.readerRoutes()...)}
	if o.Location != "" {
		if l.store, err = openStore(o.Location, server.Logger()); err != nil {
			return set, fmt.Errorf("the content store: %w", err)
		}
		set.Stop = l.startDeleting(context.WithoutCancel(ctx))
	}
	return set, nil
}

func (l *lane) senderRoutes() []release.Route {
	return []release.Route{{
		ID: "publish", Method: http.MethodPut, Path: "/share/content",
		Summary: "Upload a bundle of streamed entries, as the body, and serve it to the workbook's readers",
		Role:    posture.Engine, Action: actionPublish, Lane: laneName, Handle: l.publish,
		Query: []string{"edition", "from"}, Consumes: "application/octet-stream", Answer: api.Published{},
	}, {
		ID: "share", Method: http.MethodPost, Path: "/share/links", Summary: "Make a link for each of up to 40 readers",
		Role: posture.Engine, Action: actionShare, Lane: laneName, Handle: l.makeLinks,
		Body: api.LinksRequest{}, Answer: api.NewLinks{}, Status: http.StatusCreated,
	}, {
		ID: "listLinks", Method: http.MethodGet, Path: "/share/links", Summary: "List the links to a workbook",
		Role: posture.Engine, Action: "list", Lane: laneName, Handle: l.listLinks,
		Query: []string{"workbook", "after", "limit"}, Answer: api.LinkPage{},
	}, {
		ID: "unshare", Method: http.MethodDelete, Path: "/share/links", Summary: "End one reader's links to a workbook",
		Role: posture.Engine, Action: actionUnshare, Lane: laneName, Revokes: true, Handle: l.endLinks,
		Query: []string{"workbook", "reader"}, Answer: api.Deleted{},
	}}
}

func (l *lane) readerRoutes() []release.Route {
	workbook := []string{"workbook"}
	routes := []release.Route{{
		ID: "viewShare", Method: http.MethodGet, Path: "/share/view",
		Summary: "Say who shared a workbook and until when, using nothing up", Handle: l.view, Query: workbook,
		Answer: api.ShareView{},
	}, {
		ID: "openShare", Method: http.MethodPost, Path: "/share/open",
		Summary: "Open a shared workbook, and list its files", Handle: l.open, Query: workbook,
		Answer: api.OpenedShare{},
	}, {
		ID: "sharedBundle", Method: http.MethodGet, Path: "/share/content",
		Summary: "Download a shared workbook, still sealed", Handle: l.serveBundle, Query: workbook,
		Produces: "application/octet-stream",
	}, {
		ID: "sharedRoot", Method: http.MethodGet, Path: "/s/:ticket/", Ticket: true,
		Summary: "Serve a shared workbook's index, or with keyturn=save all of it as a zip", Handle: l.serveFile,
		Query: []string{saveParameter}, Produces: "*/*",
	}, {
		ID: "sharedFile", Method: http.MethodGet, Path: "/s/:ticket/:path", Ticket: true,
		Summary: "Serve one file of a shared workbook, decrypted", Handle: l.serveFile,
		Query: []string{saveParameter}, Produces: "*/*",
	}}
	for i := range routes {
		routes[i].Role, routes[i].Action, routes[i].Lane = posture.Client, "release", laneName
	}
	return routes
}
