package test

import (
	"encoding/json"
	"maps"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/keyturn/keyturn/internal/testkit/etcdtest"
	"github.com/keyturn/keyturn/internal/testkit/idptest"
	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/need"
	"github.com/keyturn/keyturn/internal/testkit/s3test"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
)

// A diagnosis is what keyturn doctor found, as lines of "verdict check: cause remedy".
type diagnosis struct {
	t     *testing.T
	lines []string
}

// diagnose runs doctor with the settings of s, followed by more, and checks what holds for every report.
func diagnose(t *testing.T, s *servertest.Process, more ...string) diagnosis {
	t.Helper()
	env := append([]string{
		"KEYTURN_LISTEN=127.0.0.1:0", "KEYTURN_ADMIN_TOKEN=" + operator,
		"KEYTURN_DATA=" + s.Data, "KEYTURN_ROOT_KEY_FILE=" + s.RootKey,
	}, s.Env...)
	result := servertest.Run(t, s.Dir, env, slices.Concat([]string{"doctor", "--json"}, s.Args, more)...)
	var report struct {
		OK       bool
		Findings []struct{ Check, Verdict, Cause, Remedy string }
	}
	if err := json.Unmarshal([]byte(result.Stdout), &report); err != nil || strings.Contains(result.Stdout, operator) {
		t.Fatalf("%v: %s%s", err, result.Stdout, result.Stderr)
	}
	d, status, checks := diagnosis{t: t}, 0, map[string]bool{}
	for _, f := range report.Findings {
		d.lines, checks[f.Check] = append(d.lines, f.Verdict+" "+f.Check+": "+f.Cause+" "+f.Remedy), true
		if f.Verdict == "failed" {
			status = 1
		}
		if (f.Remedy != "") != (f.Verdict == "failed" || f.Verdict == "warning") {
			t.Errorf("a remedy is missing or needless: %+v", f)
		}
	}
	if result.Want(status); report.OK != (status == 0) || len(checks) != 8 {
		t.Errorf("the report is incomplete: %s", result.Stdout)
	}
	return d
}

func (d diagnosis) has(start, text string) bool {
	return slices.ContainsFunc(d.lines, func(l string) bool {
		return strings.HasPrefix(l, start) && strings.Contains(l, text)
	})
}

func (d diagnosis) finds(start, text string) diagnosis {
	d.t.Helper()
	if !d.has(start, text) {
		d.t.Errorf("no %q with %q in:\n%s", start, text, strings.Join(d.lines, "\n"))
	}
	return d
}

func (d diagnosis) passes() diagnosis {
	d.t.Helper()
	if d.has("failed", "") {
		d.t.Errorf("a check failed:\n%s", strings.Join(d.lines, "\n"))
	}
	return d
}

func TestDoctorMakesNothing(t *testing.T) {
	t.Parallel()
	home := t.TempDir()
	diskSays(t, servertest.Run(t, home, nil, "doctor").Want(1).Stdout, "FAILED   store: There is no store", "to do:")
	servertest.Run(t, home, nil, "doctor", "--journal", "journal", "--log-file", "log").Want(1)
	servertest.Run(t, home, nil, "doctor", "--memory").Want(0)
	servertest.Run(t, home, nil, "doctor", "--journal-sync").Want(2)
	if made := must.Get(os.ReadDir(home)); len(made) > 0 {
		t.Errorf("it made %v", made)
	}
}

func TestDoctorBesideAServerAndWithout(t *testing.T) {
	need.Unix(t, "file modes")
	t.Parallel()
	s := servertest.Start(t, servertest.Options{})
	diagnose(t, s).finds("ok server", s.URL).finds("failed journal", "no journal and no backup")
	s.Run(operator, "backup", "-o", "saved").Want(0)
	diagnose(t, s).passes().finds("warning journal", "since the last backup")
	diagnose(t, s, "--data", "other").finds("warning server", "but not on other")

	diskWrite(t, filepath.Join(s.Dir, "keyturn.yaml"), []byte("journal: journal\njournal-sync: true\n"))
	s.Args = []string{"--config", "keyturn.yaml"}
	s.Restart()
	diskRevoke(s, diskFill(s, "shop:a", "shop:b", "other:c"), "shop:b")
	diagnose(t, s).passes().finds("ok journal", "restores 2 keys").finds("ok journal", "with a lag of").
		finds("ok root_key", "the server's store is under").finds("warning space", "same file system")
	s.Host(operator, "shared", "", map[string]string{"a.txt": "a"})
	diagnose(t, s).passes().finds("warning space", "is in no journal or backup")
	diagnose(t, s, "--config", "").finds("warning journal", "was not checked")

	other := filepath.Join(s.Dir, "other.key")
	diskWrite(t, other, []byte(strings.Repeat("ab", 32)))
	diagnose(t, s, "--root-key-file", other).finds("failed root_key", "does not hold it")
	diagnose(t, s, "--admin-token-file", other).finds("failed server", "operator's token")
	key := diskRead(t, s.RootKey)
	must.Succeed(t, os.Remove(s.RootKey))
	awaitWarning(t, s, "root_key", "is missing")
	diagnose(t, s).finds("failed root_key", "is missing").finds("failed server", "Do not stop the server")
	diskWrite(t, s.RootKey, key)

	s.Stop()
	before := diskFiles(t, s.Dir)
	diagnose(t, s).passes().finds("skipped server", "").finds("ok root_key", "opens the store").
		finds("ok journal", "is this store's").finds("ok clock", "No stored time")
	diagnose(t, s, "--root-key-file", other).finds("failed root_key", "does not hold it").finds("failed journal", "")
	if !maps.Equal(before, diskFiles(t, s.Dir)) {
		t.Error("it changed a file")
	}
	must.Succeed(t, os.Chmod(s.RootKey, 0o644))
	diagnose(t, s).finds("failed root_key", "not private")
	store, tomorrow := filepath.Join(s.Data, "keyturn.db"), time.Now().Add(24*time.Hour)
	must.Succeed(t, os.Chtimes(store, tomorrow, tomorrow))
	diagnose(t, s).finds("failed clock", "24 hours behind the newest stored time")
	must.Succeed(t, os.Truncate(store, 5000))
	diagnose(t, s).finds("failed store", "keyturn restore")
}

func TestDoctorFindsAJournalThatWouldNotSaveTheStore(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t, servertest.Options{Args: []string{"--journal", "journal", "--journal-sync"}})
	diskFill(s, "shop:a", "shop:b")
	second := servertest.Start(t, servertest.Options{
		Dir: s.Dir, Args: []string{"--journal", "journal2", "--data", "data2"},
	})
	second.Stop()
	diagnose(t, s, "--journal", "journal2").finds("failed journal", "writes to another journal")
	s.Stop()
	diagnose(t, s, "--journal", "journal2").finds("failed journal", "changes that this store does not have")
	diagnose(t, s, "--journal", "nowhere").finds("failed journal", "There is no journal in")
	diagnose(t, s, "--journal", "data/journal").finds("failed journal", "inside the data folder")

	s.Args = nil
	s.Restart()
	diskFill(s, "shop:c")
	diagnose(t, s, "--journal", "journal").finds("failed journal", "writes no journal")
	s.Stop()
	diagnose(t, s, "--journal", "journal").finds("failed journal", "lacks the latest state of 2 records")

	pieces := must.Get(filepath.Glob(filepath.Join(s.Dir, "journal", "log", "*", "*")))
	piece := diskRead(t, pieces[len(pieces)-2])
	piece[len(piece)-1] ^= 1
	diskWrite(t, pieces[len(pieces)-2], piece)
	diagnose(t, s, "--journal", "journal").finds("failed journal", filepath.Base(pieces[len(pieces)-2]))
}

func TestDoctorOnEtcdAndS3(t *testing.T) {
	t.Parallel()
	s3 := s3test.Start(t, s3test.Options{})
	s := servertest.Start(t, servertest.Options{
		Args: []string{"--etcd", etcdtest.Start(t).URL(), "--journal", s3.Location("j"), "--journal-sync"},
		Env:  s3.Env(),
	})
	diskFill(s, "shop:a")
	diagnose(t, s).passes().finds("ok journal", "restores 1 key").finds("ok root_key", "opens the store").
		finds("ok space", "etcd has room").finds("ok clock", "agrees with S3's")
	s.Stop()
	diagnose(t, s).passes().finds("ok journal", "is this store's")
	for range 2 {
		diagnose(t, s, "--etcd-prefix", "/other/").finds("failed store", "There is no store")
	}
	s3.Inject(s3test.Fault{Status: http.StatusForbidden, Code: "AccessDenied"})
	diagnose(t, s).finds("failed journal", "s3:ListBucket")
}

func TestDoctorAsksTransit(t *testing.T) {
	t.Parallel()
	engine := startStandIn(t)
	s := servertest.Start(t, servertest.Options{
		Args: []string{"--transit-key", "keyturn"},
		Env:  append(engine.env(), "BAO_TOKEN="+engine.Token),
	})
	diagnose(t, s).finds("ok root_key", "encrypts and decrypts")
	s.Stop()
	diagnose(t, s).finds("ok root_key", "opens the store")
	diagnose(t, s, "--transit-key", "other").finds("failed root_key", "rong root key")
	s.Env = append(s.Env, "BAO_TOKEN=expired")
	diagnose(t, s).finds("failed root_key", "transit")
}

func TestDoctorAsksOnlyAServerThatShowsItsCertificate(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	writeCertificate(t, dir, "first.pem")
	s := servertest.Start(t, servertest.Options{
		Dir: dir, Args: []string{"--memory", "--tls-cert", "cert.pem", "--tls-key", "key.pem"},
	})
	diagnose(t, s).passes().finds("ok server", "https://").finds("ok certificate", "127.0.0.1")
	other := t.TempDir()
	writeCertificate(t, other, "second.pem")
	diagnose(t, s, "--tls-cert", filepath.Join(other, "cert.pem"), "--tls-key", filepath.Join(other, "key.pem")).
		finds("failed server", "another certificate")
}

func TestDoctorAsksTheIdentityProvider(t *testing.T) {
	t.Parallel()
	provider := idptest.New(t)
	s := &servertest.Process{Options: servertest.Options{
		Dir: t.TempDir(), Args: []string{"--memory", "--jwt-audience", idptest.Audience},
	}}
	ask := func(more ...string) diagnosis { return diagnose(t, s, append(more, "--oidc-issuer", provider.URL)...) }
	ask().finds("failed identity_provider", "no usable signing key")
	provider.AddKey("ES256")
	ask().passes().finds("ok identity_provider", "1 usable signing key").finds("ok clock", "agrees")
	ask("--jwt-issuer", "other").finds("warning identity_provider", "--jwt-issuer")
	provider.SetDown(true)
	ask().finds("failed identity_provider", "503")

	dated := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		offset := must.Get(time.ParseDuration(r.FormValue("offset")))
		w.Header().Set("Date", time.Now().Add(offset).UTC().Format(http.TimeFormat))
		w.Header().Set("Age", r.FormValue("age"))
	}))
	defer dated.Close()
	diagnose(t, s, "--jwks-url", dated.URL+"?offset=3h").finds("failed clock", "3 hours behind")
	diagnose(t, s, "--jwks-url", dated.URL+"?offset=-3h").finds("failed clock", "3 hours ahead")
	diagnose(t, s, "--jwks-url", dated.URL+"?offset=-3h&age=10800").finds("ok clock", "agrees")
}
