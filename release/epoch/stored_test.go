package epoch

import (
	"bytes"
	"encoding/hex"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/internal/records/keys"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release"
)

// These values are in users' stores: add to them, and never edit them.
func TestRecordsOfFormat1AreRead(t *testing.T) {
	t.Parallel()
	const (
		nodeID  = "8a88e3dd7409f195fd52db2d3cba5d72ca6709bf1d94121bf3748801b40f6f5c"
		times   = `"enrolled_at":"2027-01-15T08:00:00Z","leased_at":"2027-01-16T08:00:00Z"`
		devices = `{"format":1,"devices":[{"did":"did:key:phone",` +
			`"enrolment":"IiIiIiIiIiIiIiIiIiIiIg==",` + times + `}]}`
		object = `"bucket":"media","key":"films/1","size":46,"content_type":"video/mp4","name":"film.mp4"`
	)
	server := servertest.New(t, nil, release.Config{})
	expect(t, server.Runtime.Update(t.Context(), ownAct("test"), func(change *actors.Change) error {
		change.Put("epoch/node-key", bytes.Repeat([]byte{1}, 33))
		change.Put(devicesName(posture.User{TenantID: "acme", UserID: "alice"}), []byte(devices))
		record := keys.Record{Lane: "epoch", Key: make([]byte, 32), Meta: []byte(`{"format":1,` + object + `}`)}
		_, err := keys.Put(change.Tx, actors.Self().Identity, strings.Repeat("bb", 32), record, keys.Create)
		return err
	}), nil)

	r := mountRig(t, server, Options{})
	if got := hex.EncodeToString(r.config("").Endpoint.NodeID); got != nodeID {
		t.Errorf("the node id is %s", got)
	}
	for path, want := range map[string]string{
		"/admin/devices": `"device_id":"did:key:phone","user_id":"alice","tenant_id":"acme",` + times,
		"/blobs":         object,
	} {
		if got := r.Call("GET", path, operator, nil).Want(200).Body; !strings.Contains(got, want) {
			t.Errorf("%s gives %s, want %s in it", path, got, want)
		}
	}
}
