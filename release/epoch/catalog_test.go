package epoch

import (
	"encoding/base64"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/release/api"
	"github.com/keyturn/keyturn/release/epoch/blob"
	"github.com/keyturn/keyturn/release/epoch/internal/protocol"
)

func TestKeysKeepToTheirLane(t *testing.T) {
	t.Parallel()
	r := newRig(t, Options{})
	hash, key := r.ingest("{}")
	path, p := servertest.KeyPath(hash.String()), r.phone(operator)
	r.Call("POST", path, operator, nil).Want(404)
	r.Call("POST", path, operator, map[string]string{"did": p.did}).Want(404)
	r.Call("PUT", path, operator, map[string]any{"key": key[:]}).Want(409)
	for _, answer := range []servertest.Response{
		r.Call("POST", "/rcp/keys/release", operator, map[string]any{"key_ids": []any{hash}}),
		r.Call("GET", "/rcp/keys", operator, nil), r.Call("GET", "/blobs", operator, nil),
	} {
		if body := answer.Want(200).Body; !strings.Contains(body, hash.String()) ||
			strings.Contains(body, base64.StdEncoding.EncodeToString(key[:])) {
			t.Errorf("wanted the hash and no key in %s", body)
		}
	}

	workbookKey := blob.Hash{7}
	r.Put(operator, workbookKey.String(), "")
	viewer := r.peer()
	viewer.subscribe(operator)
	expectReset(t, viewer.send(protocol.PlayRequest{Hash: workbookKey}), protocol.NotFound)
}

func TestCatalog(t *testing.T) {
	t.Parallel()
	r := newRig(t, Options{})
	post := func(token string, blobs ...api.NewBlob) servertest.Response {
		return r.Call("POST", "/blobs", token, api.PutBlobsRequest{Blobs: blobs})
	}
	list := func(token, query string) (page api.BlobPage) {
		r.Call("GET", "/blobs?"+query, token, nil).Want(200).Decode(&page)
		return page
	}
	admin := r.Token("ada", "admin", "acme")
	_, _, film := newBlob()
	_, _, other := newBlob()
	film.BlobObject = api.BlobObject{
		Bucket: "media", Key: "2027/film", Size: 46, ContentType: "video/mp4", Name: "film.mp4",
	}
	post(r.Token("alice", "client", "acme"), film).Want(403)
	post(admin, film).Want(204)
	post(admin, film).Want(204)
	post(r.Token("eve", "engine", ""), film).Want(403)
	r.ingest("{}")

	changed := film
	changed.BlobKey = make([]byte, escrow.KeySize)
	post(admin, other, changed).Want(409)
	if got := list(admin, "").Blobs; len(got) != 1 || got[0].Hash != film.Hash ||
		got[0].BlobObject != film.BlobObject || got[0].TenantID != "acme" {
		t.Fatalf("%+v", got)
	}
	first := list(operator, "limit=1")
	if second := list(operator, "limit=1&after="+first.Next); len(second.Blobs) != 1 || second.Next != "" ||
		second.Blobs[0].Hash <= first.Blobs[0].Hash {
		t.Fatalf("%+v, then %+v", first, second)
	}
	r.Call("DELETE", servertest.KeyPath(film.Hash), admin, nil).Want(200)
	post(admin, film).Want(409)

	for cause, spoil := range map[string]func(*api.NewBlob){
		"hash":       func(b *api.NewBlob) { b.Hash = "film" },
		"lower case": func(b *api.NewBlob) { b.Hash = strings.Repeat("AB", 32) },
		"blob_key":   func(b *api.NewBlob) { b.BlobKey = b.BlobKey[1:] },
		"size":       func(b *api.NewBlob) { b.Size = 5 << 30 },
		"1024":       func(b *api.NewBlob) { b.Name = strings.Repeat("x", 1025) },
	} {
		bad := other
		spoil(&bad)
		if body := post(admin, bad).Want(400).Body; !strings.Contains(body, cause) {
			t.Errorf("%s does not name %s", body, cause)
		}
	}
	post(admin).Want(400)
	post(admin, slices.Repeat([]api.NewBlob{other}, api.MaxBlobs+1)...).Want(413)
}

func TestBadOptions(t *testing.T) {
	for _, options := range []Options{
		{Listen: "7412"}, {Listen: ":0", Advertise: "keys.example"}, {Advertise: "keys.example:7412"},
		{Epoch: time.Millisecond}, {StreamsPerUser: -1},
		{LeaseTTL: -1}, {LeasePlays: -1}, {LeaseBlobs: 1001}, {LeaseDevices: -1},
	} {
		expect(t, options.complete(), ErrInvalidOptions)
	}
}
