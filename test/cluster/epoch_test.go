package cluster_test

import (
	"context"
	"errors"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/testkit/etcdtest"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/api"
	"github.com/keyturn/keyturn/release/epoch/blob"
	"github.com/keyturn/keyturn/release/epoch/player"
)

func TestEpochStreamsFollowTheCluster(t *testing.T) {
	t.Parallel()
	server := etcdtest.Start(t)
	link := etcdtest.NewLink(t, server.Addr())
	near := awaitReady(t, servertest.Start(t, servertest.Options{
		Args: []string{"--etcd", server.URL(), "--quic-listen", "127.0.0.1:0"},
	}))
	var batch api.PutBlobsRequest
	want := escrow.NewKey()
	for i := range api.MaxBlobs {
		batch.Blobs = append(batch.Blobs, api.NewBlob{
			Hash: blob.Hash{byte(i)}.String(), BlobKey: want[:], BlobObject: api.BlobObject{Size: 100},
		})
	}
	insist(t, near, http.MethodPost, "/blobs", operator, batch).Want(http.StatusNoContent)

	// This node starts without etcd, and so without the node key.
	link.Cut()
	away := servertest.Start(t, servertest.Options{
		Args: []string{"--etcd", link.URL(), "--root-key-file", near.RootKey, "--quic-listen", "127.0.0.1:0"},
	})
	if _, err := player.Discover(t.Context(), http.DefaultClient, away.URL); !errors.Is(err, player.ErrUnavailable) {
		t.Fatalf("before etcd answers: %v", err)
	}
	link.Heal()
	var endpoints [2]player.Endpoint
	for i, node := range []*servertest.Process{near, away} {
		servertest.Eventually(t, "a node id", func() bool {
			endpoints[i], _ = player.Discover(t.Context(), http.DefaultClient, node.URL)
			return endpoints[i].NodeID != nil
		})
	}
	if !endpoints[0].NodeID.Equal(endpoints[1].NodeID) {
		t.Fatal("the nodes have different node ids")
	}

	token := issueToken(t, near, "alice", "client", "").Token
	client, err := player.Dial(t.Context(), player.Config{
		Endpoint: endpoints[1], Token: func(context.Context) (string, error) { return token, nil },
	})
	if err != nil {
		t.Fatal(err)
	}
	defer client.Close()
	streamClosed := func() bool {
		metrics := away.Call(http.MethodGet, "/metrics", operator, nil).Body
		return strings.Contains(metrics, "\nkeyturn_epoch_streams 0\n")
	}
	link.Cut()
	servertest.Eventually(t, "a cut-off node to close its streams", streamClosed)
	link.Heal()
	if key, err := client.Key(t.Context(), blob.Hash{}); err != nil || key != want {
		t.Fatalf("once the link has healed: %v", err)
	}

	insist(t, near, http.MethodPut, "/admin/blocks/alice", operator, nil).Want(http.StatusNoContent)
	blocked := time.Now()
	servertest.Eventually(t, "a block on one node to close a stream on another", streamClosed)
	t.Logf("the stream closed after %v", time.Since(blocked))
	if _, err := client.Key(t.Context(), blob.Hash{}); !errors.Is(err, posture.ErrUnauthorized) {
		t.Fatalf("blocked: %v", err)
	}
}
