package lanes

import (
	"context"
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
	"github.com/keyturn/keyturn/internal/testkit/s3test"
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

func TestIngestToS3CanBeInterruptedAndRepeated(t *testing.T) {
	s3 := s3test.Start(t, s3test.Options{})
	s3.Setenv()
	server, job, files := setUpIngest(t, 2*ingestWorkers)
	job.Origin = s3.Location("films/2027/")
	wantStored := func(blobs int) {
		t.Helper()
		stored := must.Get(filepath.Glob(filepath.Join(s3.Dir, "films", "2027", "[0-9a-f]*")))
		if keys := server.Runtime.Stats().Keys; len(stored) != blobs || keys != blobs {
			t.Fatalf("%d objects and %d keys, want %d", len(stored), keys, blobs)
		}
	}
	end := s3.Inject(s3test.Fault{Method: "PUT", Status: http.StatusForbidden, Code: "AccessDenied"})
	if _, err := job.Run(t.Context(), files); err == nil {
		t.Fatal("a refused upload passed")
	}
	end()
	wantStored(0)

	// The interrupt comes once all is uploaded but the last file, which is then being read.
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	interrupted := job
	interrupted.Progress = writerFunc(func(p []byte) {
		if string(p) == fmt.Sprint("segment ", len(files)-1) {
			servertest.Eventually(t, "the other uploads", func() bool {
				return len(must.Get(filepath.Glob(filepath.Join(s3.Dir, "*", "*", "[0-9a-f]*")))) == len(files)-1
			})
			interrupt()
		}
	})
	if _, err := interrupted.Run(ctx, files); !errors.Is(err, context.Canceled) {
		t.Fatalf("after an interrupt: %v", err)
	}
	wantStored(0)

	s3.Inject(s3test.Fault{Method: "PUT", Times: 3, LoseAnswer: true})
	s3.Inject(s3test.Fault{Method: "GET", Times: 1, CutAfter: 10})
	results := must.Get(job.Run(t.Context(), files))
	wantStored(len(files))
	for i, result := range results {
		answers := must.Get(server.Runtime.Release(t.Context(), actors.Request{
			Caller: actors.Self(), Lane: "epoch", IDs: []string{result.Hash},
		}))
		sealed := must.Get(blob.Fetch(t.Context(), job.Origin, must.Get(blob.ParseHash(result.Hash))))
		if got := must.Get(blob.Open(sealed, [32]byte(answers[0].Secret))); string(got) != fmt.Sprint("segment ", i) ||
			result.Bucket != s3test.Bucket || result.Key != "films/2027/"+result.Hash {
			t.Fatalf("result %d is %+v, and holds %q", i, result, got)
		}
	}
	// The catalog has the plaintext's type, and the object is ciphertext.
	if got := s3.MediaType(results[0].Key); got != "application/octet-stream" {
		t.Errorf("a blob is served as %q", got)
	}
	if s3.Faults() != 0 {
		t.Error("a fault never struck")
	}
	if _, err := blob.Fetch(t.Context(), job.Origin, blob.Hash{}); !errors.Is(err, blob.ErrNotAtOrigin) {
		t.Errorf("a missing blob: %v", err)
	}
	must.Succeed(t, os.WriteFile(filepath.Join(s3.Dir, results[0].Key), []byte("other bytes"), 0o600))
	_, err := blob.Fetch(t.Context(), job.Origin, must.Get(blob.ParseHash(results[0].Hash)))
	if !errors.Is(err, blob.ErrHashMismatch) {
		t.Errorf("a replaced blob: %v", err)
	}
}

type writerFunc func([]byte)

func (f writerFunc) Write(p []byte) (int, error) {
	f(p)
	return len(p), nil
}
