package epoch

import (
	"cmp"
	"encoding/json"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/keyturn/keyturn/internal/fault"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release"
	"github.com/keyturn/keyturn/release/api"
	"github.com/keyturn/keyturn/release/epoch/internal/protocol"
)

func (l *Lane) routeSet() release.RouteSet {
	routes := []release.Route{{
		ID: "putBlobs", Method: http.MethodPost, Path: "/blobs",
		Summary: "Escrow the keys of up to 50 blobs and catalog them, all or none", Role: posture.Engine,
		Action: "put", Handle: l.ingest, Body: api.PutBlobsRequest{}, Status: http.StatusNoContent,
	}, {
		ID: "listBlobs", Method: http.MethodGet, Path: "/blobs", Summary: "List the catalog of blobs",
		Role: posture.Admin, Action: "list", Handle: l.listBlobs, Query: []string{"after", "limit"},
		Answer: api.BlobPage{},
	}, {
		ID: "listStreams", Method: http.MethodGet, Path: "/admin/streams", Summary: "List this node's key streams",
		Role: posture.Admin, Action: "stream.list", Handle: l.listStreams,
		Query: []string{"user_id", "tenant_id", "limit"}, Answer: api.StreamList{},
	}, {
		ID: "closeStream", Method: http.MethodDelete, Path: "/admin/streams/:id",
		Summary: "Close a key stream on this node", Role: posture.Admin, Action: "stream.close", Revokes: true,
		Handle: l.closeStreams, Answer: api.Closed{},
	}, {
		ID: "closeStreams", Method: http.MethodDelete, Path: "/admin/streams",
		Summary: "Close a user's key streams on this node", Role: posture.Admin, Action: "stream.close",
		Revokes: true, Handle: l.closeStreams, Query: []string{"user_id", "tenant_id"}, Answer: api.Closed{},
	}, {
		ID: "listDevices", Method: http.MethodGet, Path: "/admin/devices",
		Summary: "List the devices that hold leases", Role: posture.Admin, Action: "device.list",
		Handle: l.listDevices, Query: []string{"user_id", "tenant_id", "after", "limit"}, Answer: api.DevicePage{},
	}, {
		ID: "freeDevice", Method: http.MethodDelete, Path: "/admin/devices/:did",
		Summary: "Free a device, which revokes its leases at check-in", Role: posture.Admin, Action: "device.free",
		Revokes: true, Handle: l.freeDevice, Query: []string{"user_id", "tenant_id"}, Answer: api.Freed{},
	}, {
		ID: "replaceEpochRoot", Method: http.MethodPost, Path: "/admin/epoch/root",
		Summary: "Replace the root of epoch keys on every node", Role: posture.Operator,
		Action: "epoch.root.replace", Revokes: true, Handle: l.replaceRoot, Status: http.StatusNoContent,
	}}
	set := release.RouteSet{Routes: routes, Capabilities: []string{"blob-catalog"}, Stop: l.Close}
	for i := range set.Routes {
		set.Routes[i].Lane = laneName
	}
	if l.socket != nil {
		set.Capabilities = append(set.Capabilities, "epoch-keys", "offline-leases")
		set.Transports = map[string]any{"quic": quicTransport{l}}
		set.Collectors = []prometheus.Collector{prometheus.NewGaugeFunc(
			prometheus.GaugeOpts{Name: "keyturn_epoch_streams", Help: "Open cdn/keys/v1 key streams."},
			func() float64 { return float64(l.streams.count()) })}
	}
	return set
}

// A quicTransport is the lane's entry in the handshake document. It is encoded for
// each request, because the node id is unknown until the store has been reached.
type quicTransport struct{ lane *Lane }

func (t quicTransport) MarshalJSON() ([]byte, error) {
	l := t.lane
	return json.Marshal(api.QUICTransport{
		ALPN: protocol.ALPN, Address: cmp.Or(l.options.Advertise, l.socket.LocalAddr().String()),
		NodeID: l.nodeDID(), EpochSeconds: int64(l.options.Epoch / time.Second),
	})
}

// A selection is the users that an admin's request is about.
type selection struct {
	admin posture.Identity
	// An empty field matches all that the admin manages.
	posture.User
}

func selectUsers(call *release.Call) (selection, error) {
	s := selection{call.Caller.Identity, posture.User{UserID: call.Query("user_id"), TenantID: call.Query("tenant_id")}}
	for _, name := range []string{"user_id", "tenant_id"} {
		// An unset variable in a script must not select everyone.
		if call.Echo.QueryParams().Has(name) && call.Query(name) == "" {
			return s, fault.BadRequest("%s is empty", name)
		}
	}
	if s.UserID != "" {
		s.TenantID = cmp.Or(s.TenantID, s.admin.TenantID)
	}
	if s.TenantID != "" && !s.admin.Manages(s.TenantID) {
		return s, fault.Forbidden(posture.OtherTenant, "an admin acts only within its own tenant")
	}
	return s, nil
}

func (s selection) includes(user posture.User) bool {
	return s.admin.Manages(user.TenantID) &&
		(s.TenantID == "" || s.TenantID == user.TenantID) && (s.UserID == "" || s.UserID == user.UserID)
}
