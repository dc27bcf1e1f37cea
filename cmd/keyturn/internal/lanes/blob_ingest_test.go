package lanes

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"testing"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/release"
	"github.com/keyturn/keyturn/release/api"
	"github.com/keyturn/keyturn/release/client"
	"github.com/keyturn/keyturn/release/epoch"
	"github.com/keyturn/keyturn/release/epoch/blob"
)

func setUpIngest(t *testing.T, count int) (*servertest.InProcess, ingestJob, []ingestFile) {
	server := servertest.New(t, nil, release.Config{})
	must.Get(0, server.Server.AddLane(t.Context(), epoch.Options{}))
	dir, paths := t.TempDir(), make([]string, count)
	for i := range paths {
		paths[i] = filepath.Join(dir, fmt.Sprint(i))
		must.Get(0, os.WriteFile(paths[i], fmt.Append(nil, "segment ", i), 0o600))
	}
	files, _, err := surveyFiles(paths)
	job := ingestJob{
		Client: server.Client(servertest.OperatorToken), Origin: filepath.Join(dir, "media"), Progress: io.Discard,
	}
	return server, job, must.Get(files, err)
}

func TestAFailureKeepsTheBatchesBeforeItAndNothingElse(t *testing.T) {
	server, job, files := setUpIngest(t, api.MaxBlobs+3)
	must.Get(0, os.Remove(files[len(files)-1].path))
	results, err := job.Run(t.Context(), files)
	if left := must.Get(os.ReadDir(job.Origin)); !errors.Is(err, os.ErrNotExist) || len(results) != api.MaxBlobs ||
		len(left) != len(results) {
		t.Fatalf("%d results and %d files at the origin: %v", len(results), len(left), err)
	}
	for i, result := range results {
		answers := must.Get(server.Runtime.Release(t.Context(), actors.Request{
			Caller: actors.Self(), Lane: "epoch", IDs: []string{result.Hash},
		}))
		sealed := must.Get(blob.Fetch(t.Context(), job.Origin, must.Get(blob.ParseHash(result.Hash))))
		want := api.BlobObject{Bucket: "media", Key: result.Hash, Size: int64(len(sealed)),
			ContentType: "text/plain; charset=utf-8", Name: fmt.Sprint(i)}
		if got := must.Get(blob.Open(sealed, [32]byte(answers[0].Secret))); string(got) != fmt.Sprint("segment ", i) ||
			result.BlobObject != want {
			t.Fatalf("result %d is %+v, and holds %q", i, result, got)
		}
	}
}

func TestARefusedEscrowLeavesNoCiphertext(t *testing.T) {
	server, job, files := setUpIngest(t, 2)
	job.Client = server.Client(server.Token("alice", "client", ""))
	_, err := job.Run(t.Context(), files)
	if left := must.Get(os.ReadDir(job.Origin)); !errors.Is(err, client.ErrForbidden) || len(left) > 0 {
		t.Fatalf("%d files at the origin: %v", len(left), err)
	}
}

func TestALostAnswerKeepsTheCiphertext(t *testing.T) {
	server, job, files := setUpIngest(t, 2)
	deaf := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		server.Server.ServeHTTP(httptest.NewRecorder(), r)
		panic(http.ErrAbortHandler)
	}))
	defer deaf.Close()
	job.Client = must.Get(client.New(deaf.URL, servertest.OperatorToken))
	_, err := job.Run(t.Context(), files)
	if left := must.Get(os.ReadDir(job.Origin)); err == nil || len(left) != 2 || server.Runtime.Stats().Keys != 2 {
		t.Fatalf("%d files at the origin for %d keys: %v", len(left), server.Runtime.Stats().Keys, err)
	}
}
