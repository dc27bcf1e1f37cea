package objects

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/s3test"
)

func startS3(t *testing.T, options s3test.Options) (*s3test.Server, *s3) {
	server := s3test.Start(t, options)
	server.Setenv()
	return server, must.Get(Open(server.Location("p"))).(*s3)
}

func wantError(t *testing.T, err error, want string) {
	t.Helper()
	if text := fmt.Sprint(err); err == nil || !strings.Contains(text, want) ||
		strings.Contains(text, s3test.AccessKey) || strings.Contains(text, "hunter2") {
		t.Errorf("got %v, want %q and no secret", err, want)
	}
}

func TestS3(t *testing.T) {
	server, _ := startS3(t, s3test.Options{TLS: true})
	server.SetPageSize(2)
	buckets := 0
	conform(t, func(*testing.T) Bucket {
		buckets++
		// Each prefix starts like all the later ones, whose objects it must not list.
		return must.Get(Open(server.Location("a/" + strings.Repeat("b", 20-buckets))))
	})
}

func TestS3WritesThroughFaults(t *testing.T) {
	server, b := startS3(t, s3test.Options{})
	must.Succeed(t, put(t, b, "first", ""))
	for i, c := range []struct {
		size   int
		faults []s3test.Fault
	}{
		{10, []s3test.Fault{{Times: 3, Status: 503, Code: "SlowDown"}}},
		{10, []s3test.Fault{{Times: 1, Status: 409, Code: "ConditionalRequestConflict"}}},
		{10, []s3test.Fault{{Times: 3, Down: true}}},
		{10, []s3test.Fault{{Times: 1, LoseAnswer: true}}},
		{10, []s3test.Fault{{Times: 1, LoseAnswer: true}, {Method: "HEAD", Times: 2, Status: 500}}},
		{minPartSize, []s3test.Fault{{Match: "partNumber=1", Times: 2, LoseAnswer: true}}},
		{large, []s3test.Fault{{Method: "POST", Match: "uploadId", Times: 1, Status: 200, Code: "InternalError"}}},
		{large, []s3test.Fault{
			{Method: "POST", Match: "uploadId", Times: 1, LoseAnswer: true}, {Method: "HEAD", Times: 1, Status: 500},
		}},
	} {
		name, content := fmt.Sprint(i), string(random(c.size))
		for _, want := range []error{nil, ErrExists} {
			var ends []func()
			for _, fault := range c.faults {
				ends = append(ends, server.Inject(fault))
			}
			if err := put(t, b, name, content); !errors.Is(err, want) {
				t.Errorf("under %+v: %v, want %v", c.faults, err, want)
			}
			for _, end := range ends {
				end()
			}
		}
		if get(t, b, name) != content {
			t.Errorf("under %+v the content changed", c.faults)
		}
	}
	before := server.Requests()
	must.Succeed(t, put(t, b, "plain", "x"))
	if n := server.Requests() - before; n != 1 {
		t.Errorf("a small write took %d requests", n)
	}
}

func TestS3DropsThePartsOfAFailedWrite(t *testing.T) {
	server, b := startS3(t, s3test.Options{})
	cut := io.MultiReader(bytes.NewReader(random(large)), iotest.ErrReader(errors.New("cut")))
	wantError(t, b.Create(t.Context(), "x", cut, -1), "cut")
	must.Succeed(t, filepath.Walk(server.Dir, func(path string, info fs.FileInfo, err error) error {
		if err == nil && info.Size() >= minPartSize {
			t.Errorf("%s was left behind", path)
		}
		return err
	}))
}

func TestS3RefusesAServerThatOverwrites(t *testing.T) {
	server, b := startS3(t, s3test.Options{})
	server.Inject(s3test.Fault{Unconditional: true})
	wantError(t, put(t, b, "x", ""), "ignores If-None-Match")
	wantNames(t, b, "")
}

func TestS3DeleteTakes200ForSuccess(t *testing.T) {
	server, b := startS3(t, s3test.Options{})
	server.Inject(s3test.Fault{Method: http.MethodDelete, Status: http.StatusOK, Times: 1})
	must.Succeed(t, b.Delete(t.Context(), "x"))
	server.Inject(s3test.Fault{Method: http.MethodDelete, Status: http.StatusOK, Code: "AccessDenied"})
	wantError(t, b.Delete(t.Context(), "x"), "AccessDenied")
}

func TestS3ReadsThroughFaults(t *testing.T) {
	server, b := startS3(t, s3test.Options{})
	content := string(random(1000))
	must.Succeed(t, put(t, b, "x", content))
	end := server.Inject(s3test.Fault{CutAfter: 100})
	if get(t, b, "x") != content {
		t.Error("the pieces are not the content")
	}
	r := must.Get(b.Open(t.Context(), "x"))
	defer r.Close()
	end()
	must.Succeed(t, errors.Join(b.Delete(t.Context(), "x"), put(t, b, "x", string(random(1000)))))
	_, err := io.ReadAll(r)
	wantError(t, err, "replaced")
}

func TestS3ListsThroughFaults(t *testing.T) {
	server, b := startS3(t, s3test.Options{})
	names := strings.Split("abcdefg", "")
	for _, name := range names {
		must.Succeed(t, put(t, b, name, ""))
	}
	server.SetPageSize(1)
	end := server.Inject(s3test.Fault{Match: "continuation-token", Status: 500})
	wantNames(t, b, "", names...)
	end()

	// A listing that is cut short must never pass for a whole one.
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	var err error
	for _, err = range b.List(ctx, "", "") {
		cancel()
	}
	wantError(t, err, "canceled")
	for _, err = range b.List(t.Context(), "", "") {
		server.Inject(s3test.Fault{Status: http.StatusForbidden, Code: "AccessDenied"})
	}
	wantError(t, err, "403 AccessDenied")
}

func TestS3GivesUpOnAStall(t *testing.T) {
	server, writer := startS3(t, s3test.Options{})
	must.Succeed(t, put(t, writer, "x", "content"))
	b := must.Get(Open(writer.String())).(*s3)
	b.stall = 500 * time.Millisecond
	end := server.Inject(s3test.Fault{Delay: time.Hour})
	if err := put(t, b, "y", ""); !errors.Is(err, errStalled) {
		t.Errorf("a silent server: %v", err)
	}
	end()
	server.Inject(s3test.Fault{CutAfter: 3, Hang: true, Times: 1})
	if got := get(t, b, "x"); got != "content" {
		t.Errorf("read %q", got)
	}
}

func TestS3ErrorsNameTheNextStep(t *testing.T) {
	server, _ := startS3(t, s3test.Options{TLS: true})
	for _, c := range []struct {
		variable, value, location string
		fault                     s3test.Fault
		want                      string
	}{
		{variable: "AWS_SECRET_ACCESS_KEY", value: "hunter2", want: "SignatureDoesNotMatch: check AWS_"},
		{variable: "AWS_ACCESS_KEY_ID", value: "hunter2", want: "check AWS_ACCESS_KEY_ID"},
		{variable: "AWS_SECRET_ACCESS_KEY", want: "its secret is missing"},
		{variable: "AWS_REGION", value: "us-east-2", want: "AWS_REGION to the bucket's region, " + s3test.Region},
		{variable: "AWS_CA_BUNDLE", want: "not trusted"},
		{variable: "AWS_CA_BUNDLE", value: filepath.Join(t.TempDir(), "none"), want: "AWS_CA_BUNDLE"},
		{variable: "AWS_PROFILE", value: "typo", want: `"typo"`},
		{variable: "AWS_ENDPOINT_URL_S3", value: strings.TrimPrefix(server.URL, "https://"), want: "must be like"},
		{variable: "AWS_ENDPOINT_URL", value: strings.Replace(server.URL, "//", "//ann:hunter2@", 1), want: "no user"},
		{variable: "AWS_ENDPOINT_URL", value: strings.Replace(server.URL, "https", "http", 1), want: "ENDPOINT"},
		{location: "s3://missing", want: "create the bucket"},
		{fault: s3test.Fault{Status: http.StatusForbidden, Code: "AccessDenied"}, want: "s3:PutObject"},
		{fault: s3test.Fault{Status: http.StatusServiceUnavailable}, want: "overloaded"},
		{fault: s3test.Fault{Down: true}, want: "no usable answer from " + server.URL},
	} {
		t.Run(c.variable, func(t *testing.T) {
			if c.variable != "" {
				t.Setenv(c.variable, c.value)
			}
			defer server.Inject(c.fault)()
			b := must.Get(Open(cmp.Or(c.location, server.Location(""))))
			wantError(t, put(t, b, "x", ""), c.want)
			_, err := b.Open(t.Context(), "x")
			wantError(t, err, c.want)
		})
	}
}

func TestS3IsOpenedWithoutItsSettings(t *testing.T) {
	server, _ := startS3(t, s3test.Options{})
	must.Succeed(t, os.WriteFile(os.Getenv("AWS_CONFIG_FILE"), []byte("hunter2\n"), 0o600))
	b := must.Get(Open(server.Location("a/b//")))
	if b.String() != "s3://keyturn/a/b" || server.Requests() > 0 {
		t.Errorf("%s, after %d requests", b, server.Requests())
	}
	wantError(t, put(t, b, "x", ""), "NAME = VALUE")
	must.Succeed(t, os.Remove(os.Getenv("AWS_CONFIG_FILE")))
	must.Succeed(t, put(t, b, "x", ""))
}
