package fetch

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

// serve starts a TLS server. It returns a client that trusts it, a URL full of
// credentials, and the count of requests.
func serve(t *testing.T, handler http.HandlerFunc) (Client, string, *atomic.Int32) {
	requests := new(atomic.Int32)
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		requests.Add(1)
		handler(w, r)
	}))
	server.EnableHTTP2, server.Config.ErrorLog = true, log.New(io.Discard, "", 0)
	server.StartTLS()
	t.Cleanup(server.Close)
	roots := x509.NewCertPool()
	roots.AddCert(server.Certificate())
	c := Client{HTTP: http.Client{Transport: NewTransport(roots)}, Allow: AnyURL, MaxSize: 1 << 20, Attempts: 3}
	return c, "https://hush:hush@" + server.Listener.Addr().String() + "/start?sig=hush", requests
}

func TestWhatIsRetriedAndWhatErrorsSay(t *testing.T) {
	plain := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { t.Error("a downgrade") }))
	defer plain.Close()
	answer := func(status int, header, value string) http.HandlerFunc {
		return func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set(header, value)
			w.WriteHeader(status)
		}
	}
	abort := func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }
	huge := func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(make([]byte, 1<<20+1)) }
	for _, c := range []struct {
		method   string
		handler  http.HandlerFunc
		want     string
		requests int32
	}{
		{"GET", answer(503, "Retry-After", "0"), "/start answered with status 503", 3},
		{"GET", answer(429, "Retry-After", "soon"), "status 429", 3},
		{"POST", answer(503, "Retry-After", "0"), "status 503", 1},
		{"GET", http.NotFound, "status 404", 1},
		{"GET", answer(204, "Age", "0"), "status 204", 1},
		{"GET", abort, "no answer", 3},
		{"POST", abort, "no answer", 1},
		{"GET", answer(200, "Content-Length", "10"), "no answer", 3},
		{"GET", answer(200, "Content-Length", "5000000"), "larger than 1 MiB", 1},
		{"GET", huge, "larger than 1 MiB", 1},
		{"GET", answer(302, "Location", plain.URL+"?sig=hush"), "without https", 1},
		{"GET", answer(302, "Location", "/again?sig=hush"), "too many redirects", 3},
		{"GET", answer(302, "Location", "/%zz?sig=hush"), "not a URL", 1},
	} {
		client, address, requests := serve(t, c.handler)
		client.Allow, client.MaxRedirects = UserInfo, 2
		_, err := client.Do(t.Context(), c.method, address, nil)
		text := fmt.Sprint(err)
		if !strings.Contains(text, c.want) || strings.Contains(text, "hush") || requests.Load() != c.requests {
			t.Errorf("%s: %v after %d requests; want %q after %d", c.method, err, requests.Load(), c.want, c.requests)
		}
	}
}

func TestARedirectCarriesNoCredential(t *testing.T) {
	client, address, requests := serve(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/start" {
			http.Redirect(w, r, "/end", http.StatusTemporaryRedirect)
			return
		}
		fmt.Fprint(w, "end", r.Referer())
	})
	client.MaxRedirects = 1
	if got, err := client.Get(t.Context(), address); string(got) != "end" {
		t.Errorf("without a token: %q, %v", got, err)
	}
	client.Token = "token"
	_, err := client.Get(t.Context(), address)
	if failure, ok := errors.AsType[*Error](err); !ok || failure.Status != 307 || requests.Load() != 3 {
		t.Errorf("with a token: %v after %d requests", err, requests.Load())
	}
}

func TestPublicContentMayBeRedirectedToPlainHTTP(t *testing.T) {
	plain := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "end") }))
	defer plain.Close()
	client, address, _ := serve(t, http.RedirectHandler(plain.URL, http.StatusFound).ServeHTTP)
	client.MaxRedirects = 1
	if got, err := client.Get(t.Context(), address); string(got) != "end" {
		t.Errorf("%q, %v", got, err)
	}
}

func TestAnUntrustedServerGetsNoRequest(t *testing.T) {
	client, address, requests := serve(t, http.NotFound)
	client.HTTP.Transport = NewTransport(x509.NewCertPool())
	_, err := client.Get(t.Context(), address)
	failure, ok := errors.AsType[*Error](err)
	if !ok || failure.Retryable || !strings.Contains(err.Error(), "certificate") || requests.Load() != 0 {
		t.Errorf("%v after %d requests", err, requests.Load())
	}
}

func TestTimeLimitsEndASilentAnswer(t *testing.T) {
	client, address, _ := serve(t, func(w http.ResponseWriter, r *http.Request) {
		w.(http.Flusher).Flush()
		<-r.Context().Done()
	})
	client.Attempts, client.Timeout = 1, 100*time.Millisecond
	if _, err := client.Get(t.Context(), address); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("Timeout: %v", err)
	}
	client.Timeout, client.StallTimeout = 0, 100*time.Millisecond
	if _, err := client.Get(t.Context(), address); !strings.Contains(fmt.Sprint(err), "nothing came for 100ms") {
		t.Errorf("StallTimeout: %v", err)
	}
}

func TestRetryAfterIsObeyedUpToALimit(t *testing.T) {
	for header, want := range map[string]time.Duration{"": 0, "2": 2 * time.Second, "3600": longestBackoff} {
		synctest.Test(t, func(t *testing.T) {
			start := time.Now()
			_, _ = retry(t.Context(), Client{Attempts: 2}, nil, func(any) (any, error) {
				return nil, &Error{Status: 503, Retryable: true, Header: http.Header{"Retry-After": {header}}}
			})
			if waited := time.Since(start); waited < want || waited > want+firstBackoff {
				t.Errorf("Retry-After %q: waited %v on the fake clock", header, waited)
			}
		})
	}
}

func TestEachURLNeedsItsAllowance(t *testing.T) {
	for address, needs := range map[string]Allow{
		"https://id.example/k?q": 0, "HTTP://localhost:1": 0, "http://127.0.0.1": 0, "http://[::1]:1/k": 0,
		"http://id.example": PlainHTTP, "http://127.0.0.1.example": PlainHTTP, "http://LOCALHOST": PlainHTTP,
		"https://me:hush@id.example": UserInfo, "https://:8443": PortOnly,
	} {
		for allow := range AnyURL + 1 {
			_, err := ParseURL(address, allow)
			if (err == nil) != (allow&needs == needs) || strings.Contains(fmt.Sprint(err), "hush") {
				t.Errorf("%s with %03b: %v", address, allow, err)
			}
		}
	}
	for _, address := range []string{"", "id.example", "file:///keys.json", "https://", "https://a/%zz?hush"} {
		if _, err := ParseURL(address, AnyURL); !errors.Is(err, ErrNotURL) {
			t.Errorf("%s: %v", address, err)
		}
	}
}

func FuzzContentRange(f *testing.F) {
	f.Add("bytes 16-19/20", uint32(16), uint16(8))
	f.Fuzz(func(t *testing.T, header string, offset uint32, length uint16) {
		r := &Remote{size: -1}
		answer := &http.Response{StatusCode: http.StatusPartialContent, Header: http.Header{"Content-Range": {header}}}
		n, err := r.checkRange(answer, int64(offset), int64(length))
		if err != nil && r.size != -1 {
			t.Errorf("%q is refused, but sets the size", header)
		} else if err == nil && (n < 1 || n > int64(length) || int64(offset)+n > r.size) {
			t.Errorf("%q holds %d bytes of %d, where %d were asked for at %d", header, n, r.size, length, offset)
		}
	})
}
