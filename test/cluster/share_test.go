package cluster_test

import (
	"crypto/rand"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/internal/storage/objects"
	"github.com/keyturn/keyturn/internal/testkit/etcdtest"
	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/s3test"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/release/api"
)

func TestALinkWorksAndEndsOnEveryNode(t *testing.T) {
	s3, member := s3test.Start(t, s3test.Options{}), etcdtest.Start(t)
	options := servertest.Options{Args: []string{"--etcd", member.URL(), "--content", s3.Location("c")}, Env: s3.Env()}
	a := awaitReady(t, servertest.Start(t, options))
	options.Args = append(options.Args, "--root-key-file", a.RootKey, "--log-level", "debug")
	b := awaitReady(t, servertest.Start(t, options))
	film := make([]byte, 9<<20) // which S3 gets in parts
	_, _ = rand.Read(film)
	must.Succeed(t, os.WriteFile(filepath.Join(a.Dir, "film.mp4"), film, 0o600))

	printed := insistOn(t, a, "share", "film.mp4", "--id", "q3", "--with", "ann").Stdout
	_, link, _ := strings.Cut(strings.TrimSpace(printed), "#")
	var opened api.OpenedShare
	insist(t, a, "POST", "/share/open", link, nil).Want(200).Decode(&opened)
	path := "/" + opened.Root + "film.mp4"
	if insist(t, b, "GET", path, "", nil).Want(200).Body != string(film) {
		t.Error("another node served other bytes")
	}
	request := must.Get(http.NewRequest(http.MethodGet, b.URL+path, nil))
	request.Header.Set("Range", fmt.Sprintf("bytes=%d-", len(film)-10))
	servertest.Eventually(t, "the last bytes", func() bool {
		return must.Get(b.Send(request)).Body == string(film[len(film)-10:])
	})

	insistOn(t, a, "unshare", "--workbook", "q3", "--with", "ann")
	insist(t, b, "GET", path, "", nil).Want(401)
	insistOn(t, b, "revoke", "--workbook", "q3")
	s3.Setenv()
	bucket := must.Get(objects.Open(s3.Location("c")))
	servertest.Eventually(t, "the content to be deleted", func() bool {
		for _, err := range bucket.List(t.Context(), "", "") {
			must.Succeed(t, err)
			return false
		}
		return true
	})
	if log := a.Log() + b.Log(); strings.Contains(log, link) || strings.Contains(log, opened.Root[2:40]) {
		t.Error("a log holds the link or its ticket")
	}

	// A node's own folder would be content that no other node can serve.
	alone := awaitReady(t, startNode(t, a, member.URL()))
	result := alone.Run(operator, "share", filepath.Join(a.Dir, "film.mp4"), "--id", "other")
	if result.Status == 0 || !strings.Contains(result.Stderr, "--content") {
		t.Errorf("got %d %s", result.Status, result.Stderr)
	}
}
