package test

import (
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
)

func TestDCAUnlockExitsByTheAnswerOfAnotherIssuer(t *testing.T) {
	t.Parallel()
	issuer := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		http.Error(w, `{"error":"no"}`, must.Get(strconv.Atoi(r.URL.Path[1:])))
	}))
	defer issuer.Close()
	dir := t.TempDir()
	must.Succeed(t, os.WriteFile(filepath.Join(dir, "body.html"), []byte("A story."), 0o600))
	servertest.Run(t, dir, nil, "dca", "keygen").Want(0)
	servertest.Run(t, dir, nil, "dca", "render", "--item", "body=body.html", "--resource", "one", "-o", "page.json",
		"--domain", "news.example", "--issuer", "other=dca-keys/issuer.pub.pem", "--unlock-url", "/unlock").Want(0)
	for status, exit := range map[string]int{"400": 1, "402": 4, "403": 3} {
		got := servertest.Run(t, dir, []string{"KEYTURN_TOKEN=reader"},
			"dca", "unlock", "page.json", "--unlock-url", issuer.URL+"/"+status).Want(exit)
		if !strings.Contains(got.Stderr, "the issuer answered "+status) {
			t.Errorf("after a %s: %s", status, got.Stderr)
		}
	}
}
