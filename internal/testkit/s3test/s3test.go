// Package s3test runs a real S3 server, versitygw, on loopback, behind a proxy that injects faults.
//
//	s3 := s3test.Start(t, s3test.Options{})
//	s3.Setenv() // or give s3.Env() to a child process
//	bucket, err := objects.Open(s3.Location("journal"))
//	s3.Inject(s3test.Fault{Method: "PUT", Times: 1, LoseAnswer: true})
package s3test

import (
	"bytes"
	"context"
	"encoding/pem"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/minio/minio-go/v7/pkg/signer"

	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/need"
)

// What every server has.
const (
	Bucket    = "keyturn"
	Region    = "eu-west-3"
	AccessKey = "s3test-access-key"
	SecretKey = "s3test-secret-key"
)

// Options describe a server to start.
type Options struct {
	// TLS serves HTTPS, with a certificate that [Server.CAFile] holds.
	TLS bool
}

// A Server has one empty bucket at first, and stops when its test ends.
type Server struct {
	// URL is the proxy's address.
	URL string
	// Dir holds the bucket's objects as files, for a test to look at or damage.
	Dir    string
	CAFile string

	t         testing.TB
	home      string
	transport *http.Transport

	mu       sync.Mutex
	faults   []*Fault
	pageSize int
	requests int
}

// Start skips the test if versitygw is not on PATH. .ci/run installs it.
func Start(t testing.TB, options Options) *Server {
	t.Helper()
	need.Unix(t, "the extended attributes in which versitygw keeps metadata")
	program := need.Program(t, "versitygw")
	s := &Server{t: t, home: t.TempDir()}
	s.Dir = filepath.Join(s.home, "buckets", Bucket)
	must.Succeed(t, os.MkdirAll(s.Dir, 0o700))
	s.runGateway(program)

	proxy := httptest.NewUnstartedServer(http.HandlerFunc(s.serve))
	proxy.Config.ErrorLog = log.New(io.Discard, "", 0)
	if options.TLS {
		proxy.StartTLS()
		s.CAFile = filepath.Join(s.home, "ca.pem")
		certificate := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: proxy.Certificate().Raw})
		must.Succeed(t, os.WriteFile(s.CAFile, certificate, 0o600))
	} else {
		proxy.Start()
	}
	s.URL = proxy.URL
	t.Cleanup(func() {
		proxy.CloseClientConnections()
		proxy.Close()
	})
	return s
}

// runGateway has versitygw listen on a socket file, so that no port must be guessed.
func (s *Server) runGateway(program string) {
	s.t.Helper()
	sockets := must.Get(os.MkdirTemp("", "s3")) // a test's own folder can be too long a path for a socket
	socket := filepath.Join(sockets, "socket")
	var output bytes.Buffer
	gateway := exec.Command(program, "--port", socket, "--region", Region, "--quiet", "posix", filepath.Dir(s.Dir))
	gateway.Env = []string{"ROOT_ACCESS_KEY=" + AccessKey, "ROOT_SECRET_KEY=" + SecretKey}
	gateway.Stdout, gateway.Stderr = &output, &output
	must.Succeed(s.t, gateway.Start())
	ended := make(chan struct{})
	go func() { _ = gateway.Wait(); close(ended) }()
	s.t.Cleanup(func() {
		_ = gateway.Process.Kill()
		<-ended
		_ = os.RemoveAll(sockets)
	})
	dial := func(context.Context, string, string) (net.Conn, error) { return net.Dial("unix", socket) }
	s.transport = &http.Transport{DialContext: dial, DisableKeepAlives: true, DisableCompression: true}
	for limit := time.After(time.Minute); ; {
		if conn, err := net.Dial("unix", socket); err == nil {
			_ = conn.Close()
			return
		}
		select {
		case <-ended:
			s.t.Fatalf("versitygw ended: %s", &output)
		case <-limit:
			s.t.Fatal("versitygw does not listen")
		case <-time.After(10 * time.Millisecond):
		}
	}
}

// Location returns s3://BUCKET/PREFIX.
func (s *Server) Location(prefix string) string { return "s3://" + Bucket + "/" + prefix }

// MediaType returns the Content-Type with which the object of that key is served.
func (s *Server) MediaType(key string) string {
	s.t.Helper()
	request := must.Get(http.NewRequestWithContext(s.t.Context(), http.MethodHead, "http://s3/"+Bucket+"/"+key, nil))
	request.Header.Set("X-Amz-Content-Sha256", "UNSIGNED-PAYLOAD")
	response, err := s.transport.RoundTrip(signer.SignV4(*request, AccessKey, SecretKey, "", Region))
	must.Succeed(s.t, err)
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		s.t.Fatalf("HEAD %s: %s", key, response.Status)
	}
	return response.Header.Get("Content-Type")
}

// Env returns variables that point a process at this server and nowhere else. Put them after any inherited ones.
func (s *Server) Env() []string {
	var env []string
	for _, inherited := range os.Environ() {
		if name, _, _ := strings.Cut(inherited, "="); strings.HasPrefix(name, "AWS_") {
			env = append(env, name+"=")
		}
	}
	return append(env, "AWS_EC2_METADATA_DISABLED=true", "AWS_ENDPOINT_URL="+s.URL, "AWS_REGION="+Region,
		"AWS_ACCESS_KEY_ID="+AccessKey, "AWS_SECRET_ACCESS_KEY="+SecretKey, "AWS_CA_BUNDLE="+s.CAFile,
		"AWS_CONFIG_FILE="+filepath.Join(s.home, "config"),
		"AWS_SHARED_CREDENTIALS_FILE="+filepath.Join(s.home, "credentials"))
}

// Setenv sets [Server.Env] in this process until the test ends, so the test cannot be parallel.
func (s *Server) Setenv() {
	for _, variable := range s.Env() {
		name, value, _ := strings.Cut(variable, "=")
		s.t.Setenv(name, value)
	}
}
